import doctest
import io
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

from mws_cli import InputError, MwsWarning, measure
from mws_cli.labels import measuring, tally
from mws_cli.volumes import Geometry, Layout, parse_output, write_volume
from tests.helpers import cells, refused, succeeds
from tests.labels.oracle import assert_alike, of_skimage

LABELS = cells(count=30) * (cells(count=5, seed=1) != 2)
IMAGE = np.random.default_rng(0).integers(0, 2**16, LABELS.shape, np.uint16)
BOX = np.pad(np.full((2, 2, 4), 5, np.uint8), ((1, 3), (2, 4), (3, 3)))
PLACE = {"voxel_size": [40, 4, 4], "offset": [400, 80, 0], "units": ["nm"] * 3}


def table(*arguments):
    text = succeeds("measure", arguments[0], "-", *arguments[1:]).out
    rows = np.genfromtxt(io.StringIO(text), delimiter=",", names=True, dtype=None, ndmin=1)
    return {name: rows[name] for name in rows.dtype.names}


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("dtype", ["u1", "i2", ">u4", "u8", "f4"])
@pytest.mark.parametrize("part", [np.s_[:], np.s_[3], np.s_[::-1, :, ::2]], ids=str)
def test_values_equal_scikit_images(dtype, part):
    expected = of_skimage(LABELS[part], IMAGE[part])
    assert_alike(measure(LABELS.astype(dtype, order="F")[part], IMAGE[part]), expected)


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", "i8", "u8", "f2", ">f4", "f8"])
def test_an_image_of_any_type(dtype):
    image = (IMAGE % 200 - 90.0).astype("i8").astype(dtype)
    assert_alike(measure(LABELS, image), of_skimage(LABELS, image.astype("f8")))


def test_every_voxel_may_be_a_run_of_its_own(monkeypatch):
    monkeypatch.setattr(tally, "PIECE_VOXELS", 1000)
    labels = np.random.default_rng(0).integers(0, 9000, (4, 50, 120))
    found, (ids, sizes) = measure(labels), np.unique(labels[labels > 0], return_counts=True)
    assert np.array_equal(found["id"], ids) and np.array_equal(found["voxels"], sizes)
    sums = np.bincount(labels.ravel(), np.indices(labels.shape)[2].ravel())[ids]
    assert np.array_equal(found["x_centroid"], sums / sizes)


def test_nan_stays_in_its_object():
    found = measure([[1, 1, 2, 2, 1, 0]], [[np.nan, 1, 2, 4, 0, np.nan]])
    for kind, value in (("mean", 3), ("min", 2), ("max", 4)):
        np.testing.assert_array_equal(found[f"{kind}_intensity"], [np.nan, value])


@pytest.mark.usefixtures("small_pieces")
def test_threads_change_no_digit():
    image = np.random.default_rng(0).normal(size=LABELS.shape)
    assert_alike(measure(LABELS, image, threads=3), measure(LABELS, image, threads=1), rtol=0)


def test_ids_keep_all_their_bits_and_their_sign():
    np.save("l.npy", np.array([[2**64 - 1, 2**63 + 1, 3]], np.uint64))
    rows = succeeds("measure", "l.npy", "-").out.splitlines()[1:]
    assert [int(row.split(",")[0]) for row in rows] == [3, 2**63 + 1, 2**64 - 1]
    assert measure(np.array([[4, -1, 0]], np.int8))["id"].tolist() == [-1, 4]


def test_a_volume_without_objects_gives_the_header():
    np.save("l.npy", np.zeros((4, 5), np.uint8))
    assert succeeds("measure", "l.npy", "-", "--image", "l.npy").out == (
        "id,voxels,y_min,y_max,x_min,x_max,y_centroid,x_centroid,touches_border,"
        "mean_intensity,min_intensity,max_intensity\n"
    )


@pytest.mark.usefixtures("small_pieces")
def test_files_with_other_chunks_and_channels():
    colours = np.stack([IMAGE, IMAGE // 3, ~IMAGE], axis=-1)
    expected = of_skimage(LABELS, colours)
    zarr.create_array("l.zarr", data=LABELS, chunks=(4, 7, 9))
    tifffile.imwrite("i.tif", np.moveaxis(colours, -1, 1), imagej=True, metadata={"axes": "ZCYX"})
    assert_alike(table("l.zarr", "--image", "i.tif"), expected)
    assert_alike(measure(Path("l.zarr"), colours), expected)
    assert_alike(measure(LABELS, np.moveaxis(colours, -1, 0)), expected)
    picked = table("l.zarr", "--image", "i.tif", "--channels", "2:3")
    assert_alike(picked, of_skimage(LABELS, ~IMAGE))


def test_axes_that_the_shapes_leave_open_must_be_named():
    np.save("l.npy", LABELS[:3])
    np.save("i.npy", stack := np.stack([IMAGE[:3], IMAGE[3:], ~IMAGE[:3]], axis=1))
    np.save("l4.npy", LABELS[:4])
    assert "--axes" in refused("measure", "l4.npy", "-", "--image", "i.npy")
    found = table("l.npy", "--image", "i.npy", "--axes", "zcyx")
    assert_alike(found, of_skimage(LABELS[:3], np.moveaxis(stack, 1, -1)))


@pytest.mark.parametrize("name", ["l.zarr", "l.ome.zarr", "l.tif", "l.h5/l"])
def test_the_centroid_in_the_world_is_the_middle_of_a_box(name):
    layout = Layout(BOX.shape, BOX.dtype, geometry=Geometry.from_attributes(PLACE))
    write_volume(parse_output(name), BOX, layout)
    found = {key: values[0] for key, values in table(name).items() if "nm" in key}
    middle = {"z_centroid_nm": 400 + 2 * 40, "y_centroid_nm": 80 + 3 * 4, "x_centroid_nm": 5 * 4}
    assert found == {"volume_nm3": 16 * 640, **middle}


@pytest.mark.parametrize(
    ("part", "attributes", "expected"),
    [
        (
            1,
            {"resolution": [2, 3]},
            {"area_unit2": 48, "y_centroid_unit": 6, "x_centroid_unit": 15},
        ),
        (..., {"voxel_size": [1, 1, 1]}, {}),
        (
            ...,
            {"voxel_size": [1, 2, 2], "units": ["", "µm", "µm"]},
            {"y_centroid_um": 6, "x_centroid_um": 10},
        ),
        (
            ...,
            {"voxel_size": [0.5, 2, 2], "units": ["um", "nm", "nm"]},
            {"volume_nm3": 32000, "z_centroid_nm": 1000, "y_centroid_nm": 6, "x_centroid_nm": 10},
        ),
        (
            1,
            {"transform": {"scale": [2, 2], "units": ["nm", "nm"]}},
            {"area_nm2": 32, "y_centroid_nm": 5, "x_centroid_nm": 9},
        ),
    ],
)
def test_columns_in_units_say_only_what_is_known(part, attributes, expected):
    zarr.create_array("l.zarr", data=BOX[part], attributes=attributes)
    plain = measure(BOX[part])
    assert {k: v[0] for k, v in measure("l.zarr").items() if k not in plain} == expected


def test_labels_without_a_voxel_size_take_the_images():
    zarr.create_array("i.zarr", data=BOX, attributes=PLACE)
    assert measure(BOX, "i.zarr")["volume_nm3"].tolist() == [16 * 640]


def test_a_larger_image_is_laid_on_the_labels_by_its_origin():
    image, part = np.stack([IMAGE, ~IMAGE]), np.s_[1:5, 3:, :20]
    zarr.create_array("i.zarr", data=image, attributes=PLACE, dimension_names=list("czyx"))
    zarr.create_array("l.zarr", data=LABELS[part], attributes=PLACE | {"offset": [440, 92, 0]})
    expected = of_skimage(LABELS[part], ~IMAGE[part])["mean_intensity"]
    np.testing.assert_allclose(measure("l.zarr", "i.zarr")["mean_intensity_1"], expected)
    zarr.open_array("l.zarr").attrs["offset"] = [560, 92, 0]
    assert "covers the labels" in refused("measure", "l.zarr", "-", "--image", "i.zarr")


def test_an_image_that_lies_elsewhere_is_a_warning():
    zarr.create_array("l.zarr", data=BOX, attributes=PLACE)
    zarr.create_array("i.zarr", data=BOX, attributes=PLACE | {"offset": [0, 0, 0]})
    with pytest.warns(MwsWarning, match="voxels away"):
        measure("l.zarr", "i.zarr")
    assert "voxels away" in refused("measure", "l.zarr", "t.csv", "--image", "i.zarr", "--strict")
    assert not Path("t.csv").exists()


def test_a_time_point():
    series = np.stack([LABELS, LABELS[::-1]])
    zarr.create_array("l.zarr", data=series, dimension_names=list("tzyx"))
    assert_alike(table("l.zarr", "--time", 1), of_skimage(LABELS[::-1]))


def test_the_table_replaces_only_what_it_may():
    zarr.create_array("l.zarr", data=BOX)
    assert "Wrote 1 object to t.tsv" in succeeds("measure", "l.zarr", "t.tsv").err
    assert Path("t.tsv").read_text().splitlines()[1].startswith("5\t16\t1\t3\t2\t4\t3\t7\t1.5\t")
    assert "--overwrite" in refused("measure", "l.zarr", "t.tsv")
    succeeds("measure", "l.zarr", "t.tsv", "--overwrite")
    assert "lies inside" in refused("measure", "l.zarr", "l.zarr/t.csv")
    assert ".csv" in refused("measure", "l.zarr", "t.xlsx")
    assert "--image" in refused("measure", "l.zarr", "-", "--channels", "0:1")


@pytest.mark.parametrize(
    ("labels", "image", "message"),
    [
        ([1, 2], None, "2 or 3 axes"),
        ([[0.5, 1]], None, "not a label volume"),
        ([[1, 2]], [[1, 2, 3]], "1 × 3, but `labels` is 1 × 2"),
    ],
)
def test_wrong_arrays_are_refused(labels, image, message):
    with pytest.raises(InputError, match=message):
        measure(labels, image)


def test_memory_follows_neither_the_voxels_nor_the_ids():
    labels = zarr.create_array("l.zarr", shape=(64, 512, 512), chunks=(4, 256, 256), dtype="u8")
    labels[60:, :9, :9] = 2**60
    tracemalloc.start()
    try:
        found, peak = measure("l.zarr", threads=1), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found["voxels"].tolist() == [324] and peak < labels.nbytes / 5


def test_the_docstrings_example():
    assert doctest.testmod(measuring) == (0, 2)


@pytest.mark.parametrize("dtype", ["u1", "u2", "i4", "u8"])
def test_a_run_ends_at_any_byte_of_any_voxel(dtype):
    rng, size = np.random.default_rng(0), np.dtype(dtype).itemsize
    values = np.array([0, *(1 << 8 * byte for byte in range(size)), 3], dtype)
    for width in range(1, 24):
        row = values[rng.integers(0, len(values), 60)].repeat(rng.integers(1, 12, 60))
        labels = row[: 6 * width].reshape(6, width)
        expected = of_skimage(np.searchsorted(np.sort(values), labels))
        assert_alike(measure(labels), expected | {"id": np.unique(labels[labels != 0])})
