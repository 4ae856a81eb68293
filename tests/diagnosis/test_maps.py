"""Arrays with one value a voxel: their kind, their range, and their channels."""

import json

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from mws_cli import segment
from mws_cli.example.tissue import blur, outlines
from tests.diagnosis.support import chosen, discs, membranes, vi
from tests.helpers import cells, read, refused, succeeds

TRUTH = cells((6, 96, 112), 30)
MAP = membranes(TRUTH)
NUCLEI = discs()
FOREGROUND = blur((NUCLEI > 0).astype("f4"))
RIMS = (1.5 * blur(outlines(NUCLEI))).clip(0, 1)


@pytest.mark.parametrize(
    ("array", "kind"),
    [(MAP, "boundary"), (1 - MAP, "interior"), (MAP[:2], "boundary"), (FOREGROUND, "foreground")],
    ids=["boundary", "interior", "two sections", "foreground"],
)
def test_the_kind_is_found(array, kind):
    np.save("a.npy", array)
    assert succeeds("inspect", "a.npy").out.endswith(f"a-labels.tif --map {kind}\n")
    assert chosen("a.npy")["map"] == kind and read("l.npy").shape == array.shape
    assert read("l.npy").all() == (kind != "foreground")


@pytest.mark.parametrize(
    "store",
    [
        lambda x: np.rint(x * 255).astype("u1"),
        lambda x: np.rint(x * 4095).astype("u2"),
        lambda x: np.rint(x * 65535).astype("u2"),
        lambda x: np.rint(x * 255).astype("i4"),
        lambda x: (x * 100).astype("f8"),
        lambda x: x.astype("f2"),
        lambda x: (x > 0.5).astype("u1"),
        lambda x: x > 0.5,
        lambda x: x**2,
        lambda x: 1 / (1 + (1 / x.clip(1e-3, 0.999) - 1) ** 0.2),
    ],
    ids=[
        "uint8",
        "12-bit",
        "uint16",
        "int32",
        "percent",
        "float16",
        "binary",
        "bool",
        "squared",
        "flattened",
    ],
)
def test_any_type_and_calibration_gives_the_cells(store):
    assert vi(segment(store(MAP[2]), map="boundary"), TRUTH[2], MAP[2] < 0.3) < 0.05


def test_any_format_and_chunking_gives_the_same_labels():
    zarr = pytest.importorskip("zarr")
    zarr.create_array("a.zarr", data=MAP, chunks=(2, 40, 50))
    tifffile.imwrite("a.tif", MAP)
    np.save("last.npy", np.stack([MAP, 0 * MAP], axis=-1))
    expected = segment(MAP, auto=True)
    for source, *flags in (["a.zarr"], ["a.tif"], ["last.npy", "--channels", "0:1"]):
        chosen(source, "--map", "boundary", *flags)
        assert_array_equal(read("l.npy"), expected)


@pytest.mark.parametrize(
    "array",
    [
        np.stack([FOREGROUND, RIMS]),
        np.stack([RIMS, FOREGROUND], axis=-1),
        np.stack([1 - FOREGROUND, FOREGROUND], axis=-1),
        np.stack([(1 - FOREGROUND) * (1 - RIMS), FOREGROUND * (1 - RIMS), RIMS]),
        1 - FOREGROUND,
    ],
    ids=["foreground and boundary", "channels last", "two classes", "three classes", "inverted"],
)
def test_nuclei_come_on_a_background_of_0(array):
    np.save("a.npy", array)
    np.save("truth.npy", NUCLEI)
    chosen("a.npy")
    scores = json.loads(succeeds("evaluate", "l.npy", "truth.npy", "--json").out)
    assert scores["f1_score"] > 0.9 and np.mean(read("l.npy")[NUCLEI == 0] == 0) > 0.97


@pytest.mark.parametrize("count", [2, 3])
def test_classes_that_sum_to_1_are_a_map(count):
    organelles = blur(np.random.default_rng(0).random(MAP.shape[1:]) > 0.995) * 4 * (count == 3)
    classes = [(1 - MAP) * (1 - organelles.clip(0, 1)), MAP, (1 - MAP) * organelles.clip(0, 1)]
    np.save("a.npy", np.stack(classes[:count], axis=-1).astype("f4"))
    parameters = chosen("a.npy")
    assert [parameters[key] for key in ("map", "channels", "axes")] == ["boundary", "1:2", "zyxc"]


def test_what_the_data_does_not_decide_is_asked_for():
    np.save("noise.npy", np.random.default_rng(0).random((96, 96)))
    assert "--map boundary, --map interior" in refused("segment", "noise.npy", "l.npy", "--auto")
    np.save("a.npy", np.stack([MAP, MAP[::-1]]))
    assert "--channels" in refused("segment", "a.npy", "l.npy", "--auto")
    assert "--channels" in refused("segment", "a.npy", "l.npy", "--map", "boundary")
    np.save("labels.npy", TRUTH)
    assert "looks like labels" in refused("segment", "labels.npy", "l.npy", "--auto")


def test_a_map_without_a_flag_is_told_what_to_add():
    np.save("a.npy", MAP)
    message = refused("segment", "a.npy", "l.tif", "--offsets", "nearest")
    assert "looks like a boundary map" in message and "--auto" in message


def test_nan_is_refused_unless_it_is_masked():
    holed = np.where(TRUTH == 3, np.nan, MAP)
    np.save("a.npy", holed)
    assert "NaN" in refused("segment", "a.npy", "l.npy", "--map", "boundary")
    assert_array_equal(segment(holed, map="boundary", mask=TRUTH != 3) == 0, TRUTH == 3)


@pytest.mark.parametrize(
    ("name", "kind", "most"),
    [("fib", "boundary", 0.31), ("snemi", "interior", 1.3), ("ovule", "boundary", 0.86)],
)
def test_other_peoples_maps(shared, name, kind, most):
    assert chosen(shared / f"truth3d/{name}-map.tif")["map"] == kind
    assert vi(read("l.npy"), tifffile.imread(shared / f"truth3d/{name}-labels.tif")) < most


def test_an_image_is_not_taken_for_a_map(shared):
    for name in ("truth3d/fib-raw.tif", "isbi2012/raw.tif", "nuclei/raw.tif"):
        assert "looks like an image" in refused("segment", shared / name, "l.npy", "--auto")


def test_a_smooth_map_in_a_few_levels_is_not_taken_for_labels():
    smooth = blur(membranes(cells((1, 200, 200), 12))[0], 40)
    np.save("a.npy", np.rint(smooth / smooth.max() * 9).astype("u1") * 28)
    assert chosen("a.npy")["map"] == "boundary"
