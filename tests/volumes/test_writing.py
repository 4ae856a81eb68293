import json
import warnings

import h5py
import numpy as np
import pytest
import tifffile
import yaozarrs
import zarr

from mws_cli import InputError, __version__, segment
from mws_cli.volumes import (
    Geometry,
    Layout,
    check_output,
    create_volume,
    open_spatial,
    open_volume,
    tiles,
    whole,
    write_volume,
)
from mws_cli.volumes.formats.tiff import writer as tiff_writer
from tests.helpers import OFFSETS, affinities_of, cells, read, refused, succeeds
from tests.volumes.writers import ome_zarr

AFFINITIES = affinities_of(cells(), noise=0.6)
LABELS = segment(AFFINITIES, OFFSETS)
READERS = {
    "l.tif": tifffile.imread,
    "L.TIFF": tifffile.imread,
    "l.npy": np.load,
    "l.zarr": lambda path: zarr.open_array(path, mode="r")[:],
    "new/g.zarr/a/l": lambda path: zarr.open_group(path.parents[1], mode="r")["a/l"][:],
    "l.ome.zarr": lambda path: zarr.open_group(path, mode="r")["0"][:],
    "l.h5/a/l": lambda path: h5py.File(path.parents[1])["a/l"][:],
}


@pytest.fixture
def source(tmp_path):
    geometry = {"voxel_size": [40, 4, 4], "offset": [80, 8, 0], "units": ["nm"] * 3}
    zarr.create_array(
        tmp_path / "a.zarr", data=AFFINITIES, attributes={"offsets": OFFSETS, **geometry}
    )
    return tmp_path / "a.zarr"


@pytest.mark.parametrize("name", READERS)
def test_each_formats_own_library_reads_the_labels(name, source, tmp_path):
    succeeds("segment", source, tmp_path / name)
    labels = READERS[name](tmp_path / name)
    assert labels.dtype == np.uint32 and np.array_equal(labels, LABELS)
    assert not list(tmp_path.rglob(".mws*"))


@pytest.mark.parametrize("name", READERS)
def test_geometry_is_shifted_for_a_region_and_the_making_is_recorded(name, source, tmp_path):
    succeeds("segment", source, tmp_path / name, "--roi", "1:5,2:,3:", "--strides", "1,2,2")
    with open_spatial(tmp_path / name) as view:
        assert (view.geometry.voxel_size, view.geometry.origin) == ((40, 4, 4), (120, 16, 12))
        assert view.geometry.units in (("nm",) * 3, ("nanometer",) * 3)
        assert view.record["version"] == __version__
        assert view.record["parameters"]["strides"] == [1, 2, 2]
        assert view.offsets is None


@pytest.mark.parametrize("name", READERS)
def test_affinities_written_box_by_box_keep_their_offsets(name, tmp_path):
    layout = Layout(AFFINITIES.shape, "f4", "affinities", offsets=OFFSETS)
    with create_volume(check_output(tmp_path / name), layout) as writer:
        for box in reversed(list(tiles(whole(layout.shape), (7, 4, 9, 13)))):
            writer.write([part.start for part in box], AFFINITIES[box])
    succeeds("segment", tmp_path / name, tmp_path / "again.npy")
    assert np.array_equal(np.load(tmp_path / "again.npy"), LABELS)


@pytest.mark.parametrize(
    "shape",
    [(1, 1), (5, 1), (3, 3), (1, 5, 6), (3, 5, 4), (4, 4, 3), (5, 1, 6), (5, 6, 1), (1, 1, 1)],
)
@pytest.mark.parametrize("dtype", ["u1", "u4", "u8"])
def test_tiff_keeps_awkward_shapes(shape, dtype, tmp_path):
    labels = np.arange(np.prod(shape), dtype=dtype).reshape(shape)
    write_volume(check_output(tmp_path / "l.tif"), labels)
    assert np.array_equal(tifffile.imread(tmp_path / "l.tif"), labels)
    assert np.array_equal(read(tmp_path / "l.tif"), labels)


def test_tiff_is_what_imagej_can_open_with_its_calibration(source, tmp_path):
    succeeds("segment", source, tmp_path / "l.tif")
    with tifffile.TiffFile(tmp_path / "l.tif") as tiff:
        page = tiff.pages[0]
        assert not tiff.is_bigtiff and not page.is_tiled and page.samplesperpixel == 1
        assert page.compression == tifffile.COMPRESSION.ADOBE_DEFLATE
        assert page.resolution == (0.25, 0.25)
        assert {"slices=6", "unit=nm", "spacing=40"} <= set(page.description1.splitlines())


def test_labels_over_the_classic_limit_become_bigtiff(source, tmp_path, monkeypatch):
    assert 2**31 < tiff_writer.CLASSIC_LIMIT < 2**32
    monkeypatch.setattr(tiff_writer, "CLASSIC_LIMIT", LABELS.nbytes - 1)
    succeeds("segment", source, tmp_path / "l.tif")
    with tifffile.TiffFile(tmp_path / "l.tif") as tiff:
        assert tiff.is_bigtiff and np.array_equal(tiff.asarray(), LABELS)


def test_plain_zarr_is_compressed_and_has_funlib_attributes(source, tmp_path):
    succeeds("segment", source, tmp_path / "l.zarr", "--zarr-format", 2)
    array = zarr.open_array(tmp_path / "l.zarr", mode="r")
    assert array.metadata.zarr_format == 2 and array.compressors
    assert array.attrs["voxel_size"] == [40, 4, 4] and array.attrs["offset"] == [80, 8, 0]
    assert array.attrs["axis_names"] == ["z", "y", "x"] and array.attrs["units"] == ["nm"] * 3


@pytest.mark.parametrize(("flags", "version"), [((), "0.5"), (("--zarr-format", 2), "0.4")])
def test_ome_zarr_labels_validate(flags, version, source, tmp_path):
    succeeds("segment", source, tmp_path / "l.ome.zarr", *flags)
    yaozarrs.validate_zarr_store(tmp_path / "l.ome.zarr")
    attributes = dict(zarr.open_group(tmp_path / "l.ome.zarr", mode="r").attrs)
    described = attributes.get("ome") or attributes["multiscales"][0]
    assert described["version"] == version and "image-label" in attributes.get("ome", attributes)


@pytest.mark.parametrize("version", [2, 3])
def test_labels_inside_an_image_are_listed_and_have_its_levels(version, tmp_path):
    image = ome_zarr(tmp_path, AFFINITIES, version, "czyx")
    for name in ("first", "second"):
        succeeds("segment", image, image / "labels" / name, "--offsets", json.dumps(OFFSETS))
    yaozarrs.validate_zarr_store(image)
    labels = zarr.open_group(image, mode="r")["labels"]
    assert labels.attrs.get("ome", labels.attrs)["labels"] == ["first", "second"]
    assert np.array_equal(labels["first/1"][:], LABELS[:, ::2, ::2])


@pytest.mark.parametrize("version", [2, 3])
def test_a_group_keeps_its_other_arrays_and_learns_of_the_new_one(version, tmp_path):
    root = tmp_path / "sample"
    group = zarr.create_group(root, zarr_format=version, attributes={"mine": 1})
    group.create_array("affs", data=AFFINITIES, attributes={"offsets": OFFSETS})
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata(root)
    for flags in ((), ("--overwrite",)):
        succeeds("segment", root, root / "results/labels", *flags)
    group = zarr.open_group(root, mode="r")
    assert dict(group.attrs) == {"mine": 1} and np.array_equal(group["affs"][:], AFFINITIES)
    assert np.array_equal(group["results/labels"][:], LABELS)
    other = ("--zarr-format", 5 - version)
    assert f"Zarr v{version}" in refused("segment", root / "affs", root / "more", *other)


def test_ordinary_folders_below_a_stray_group_stay_ordinary(source, tmp_path):
    zarr.open_group(tmp_path)
    (tmp_path / "results").mkdir()
    (tmp_path / "results/notes.txt").touch()
    succeeds("segment", source, tmp_path / "results/l.zarr")
    assert {path.name for path in (tmp_path / "results").iterdir()} == {"l.zarr", "notes.txt"}


def test_hdf5_labels_join_the_affinities_in_their_file(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("affs", data=AFFINITIES).attrs["offsets"] = OFFSETS
    for flags in ((), ("--overwrite",)):
        succeeds("segment", tmp_path / "a.h5/affs", tmp_path / "a.h5/labels", *flags)
    with h5py.File(tmp_path / "a.h5") as file:
        assert np.array_equal(file["affs"], AFFINITIES) and np.array_equal(file["labels"], LABELS)


def test_a_dataset_added_meanwhile_by_another_process_is_not_lost(tmp_path):
    first, second = (check_output(tmp_path / "l.h5" / name) for name in "ab")
    with create_volume(first, Layout((2, 2), "u4")):
        write_volume(second, LABELS)
    assert read(tmp_path / "l.h5/a").shape == (2, 2)
    assert np.array_equal(read(tmp_path / "l.h5/b"), LABELS)


@pytest.mark.parametrize("name", READERS)
def test_ids_are_never_wrapped(name, tmp_path):
    with pytest.raises(InputError, match="70,000"):
        write_volume(check_output(tmp_path / name), np.full((2, 2), 70_000), Layout((2, 2), "u2"))
    assert not list(tmp_path.iterdir())


def test_unsigned_long_long_is_accepted_by_zarr(tmp_path):
    layout = Layout((2, 2), np.ulonglong, geometry=Geometry((1, 1)))
    write_volume(
        check_output(tmp_path / "l.zarr"), np.full((2, 2), 2**63 + 1, np.ulonglong), layout
    )
    with open_volume(tmp_path / "l.zarr") as volume:
        assert (volume.read() == 2**63 + 1).all()
