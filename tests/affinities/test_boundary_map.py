import doctest
from functools import partial

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from mws_cli.affinities import boundary_map, conversion
from tests.helpers import read, refused, succeeds

MAP = np.random.default_rng(0).random((4, 9, 11), np.float32)


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def converted(array, offsets, *flags):
    np.save("map.npy", array)
    succeeds(
        "affinities",
        "map.npy",
        "a.zarr",
        "--from",
        "boundary-map",
        "--offsets",
        offsets,
        "--overwrite",
        *flags,
    )
    return read("a.zarr")


def test_the_docstrings_example():
    assert doctest.testmod(boundary_map) == (0, 1)


def test_an_edge_takes_the_maximum_on_its_line(monkeypatch):
    monkeypatch.setattr(conversion, "BOX_EDGES", 1)
    found = converted(MAP, [[-1, 0, 0], [0, 0, 4], [0, -3, 3], [0, 1, 3], [0, 0, 99]])
    lines = [
        MAP[1:3, 5, 2],
        MAP[2, 5, 2:7],
        MAP[2, [5, 4, 3, 2], [2, 3, 4, 5]],
        MAP[2, [5, 5, 6, 6], [2, 3, 4, 5]],
    ]
    assert found[:, 2, 5, 2].tolist() == [*(1 - line.max() for line in lines), 0]
    assert not found[0, 0].any()


@pytest.mark.parametrize("offset", [(0, 1, 2), (1, -4, 6), (0, 9, -4)])
def test_a_line_has_no_direction(offset):
    back = boundary_map.line(np.negative(offset)) + offset
    assert sorted(back.tolist()) == sorted(boundary_map.line(offset).tolist())


def test_channels_are_picked_and_integers_scaled():
    expected = converted(MAP, "nearest")
    assert_allclose(converted(np.rint(MAP * 255).astype("u1"), "nearest"), expected, atol=0.002)
    for axis in (0, -1):
        both = np.stack([1 - MAP, MAP], axis)
        assert_array_equal(converted(both, "nearest", "--channels", "1:2"), expected)
    making = ("affinities", "map.npy", "b.zarr", "--offsets", "nearest")
    assert "--channels" in refused(*making, "--from", "boundary-map")
    assert "--from boundary-map" in refused(*making, "--channels", "0:1")
    np.save("map.npy", MAP * 255)
    assert "Rescale" in refused(*making, "--from", "boundary-map")


def test_colours_are_channels():
    grey = np.rint(MAP[0] * 255).astype("u1")
    expected = converted(grey, "nearest")
    rgb = np.dstack([grey * 0, grey, 255 - grey])
    tifffile.imwrite("rgb.tif", rgb, photometric="rgb")
    np.save("rgb.npy", rgb)
    for name in ("rgb.tif", "rgb.npy"):
        making = ("affinities", name, f"{name}.zarr", "--offsets", "nearest")
        assert "3 channels" in refused(*making, "--from", "boundary-map")
        succeeds(*making, "--from", "boundary-map", "--channels", "1:2")
        assert_array_equal(read(f"{name}.zarr"), expected)
    assert "several values" in refused("affinities", "rgb.tif", "b.zarr", "--offsets", "nearest")


@pytest.mark.parametrize(
    ("dtype", "top"), [("u1", 1), ("u2", 1), ("?", 1), ("u2", 255), ("u2", 4095), ("u2", 65535)]
)
def test_integers_that_do_not_fill_their_type_give_the_clean_result(dtype, top, monkeypatch):
    monkeypatch.setattr(boundary_map, "pieces", partial(boundary_map.pieces, size=1))
    stored = np.rint(MAP * top * np.reshape([0, 0.01, 0.2, 0.9], (4, 1, 1))).astype(dtype)
    expected = converted(stored / np.float32(top), "nearest")
    assert expected[:, -1, 1:, 1:].min() < 0.2
    assert_array_equal(converted(stored, "nearest"), expected)


def test_a_scale_from_the_data_is_told_and_an_unclear_one_is_a_warning():
    def said(array):
        np.save("map.npy", array)
        flags = ("--from", "boundary-map", "--offsets", "nearest", "--overwrite")
        return succeeds("affinities", "map.npy", "a.zarr", *flags).err

    assert "4,095 is taken as a sure boundary" in said((MAP * 4000).astype("u2"))
    percent = np.rint(MAP * 100).astype("u1")
    assert "Warning: map.npy is uint8, but goes up to 100 only" in said(percent)
    assert "Warning" not in said(percent / 100) and "only" not in said(percent * 2)
