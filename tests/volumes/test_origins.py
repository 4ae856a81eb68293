"""Inside, an origin is a corner. Whatever the formats, every voxel stays where it was."""

import json
import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from mws_cli.volumes import Geometry, Layout, check_output, open_spatial, write_volume
from mws_cli.volumes.placement import placed
from mws_cli.volumes.seals import is_as_written
from tests.helpers import OFFSETS, affinities_of, cells, read, succeeds
from tests.volumes.places import OUTPUTS, SOURCES, located, ome_zarr, transforms

TRUTH = cells((6, 16, 24)).astype("u2")
VALUES = affinities_of(TRUTH)
GIVEN = ("--offsets", json.dumps(OFFSETS), "--overwrite")
SIZE, CORNER = np.array([40, 4, 4]), np.array([80, 40, 20])
COARSE = np.random.default_rng(0).integers(0, 2, (6, 4, 6), "u2")
FINE = COARSE.repeat(4, 1).repeat(4, 2)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def place_of(path):
    with open_spatial(path) as view:
        found = view.geometry.in_units(("nm",) * view.ndim)
        return found.voxel_size, found.origin


def laid_over(path, target):
    with open_spatial(path) as view, open_spatial(target) as grid:
        return placed(view, grid).read()


@pytest.mark.parametrize(("seed", "pair"), list(enumerate(product(SOURCES, OUTPUTS))))
def test_any_pair_of_formats_leaves_every_voxel_where_it_was(seed, pair):
    if pair[0] == "n5":
        pytest.importorskip("tensorstore")
    random, output = np.random.default_rng(seed), pair[1]
    for rank, is_whole in product((2, 3), (False, True)):
        array = random.integers(0, 999, (5, 6, 7)[-rank:], "u2")
        size = random.integers(1, 4000, rank) / (1 if is_whole else 4)
        corner = size * random.integers(-50, 5000, rank) * random.choice([0, 0.5, 1, 0.013])
        start = random.integers(0, 4, rank) * random.integers(0, 2)
        box = tuple(map(slice, start.tolist(), array.shape))
        with open_spatial(SOURCES[pair[0]](f"{rank}{is_whole}", array, size, corner)) as view:
            part = view.cropped(box)
            layout = Layout(part.shape, part.dtype, geometry=part.geometry)
            write_volume(check_output(output, overwrite=True), part.read(), layout)
        assert_array_equal(read(output), array[box])
        expected = np.array([size, corner + start * size])
        assert_allclose(place_of(output), expected, rtol=1e-8, atol=1e-3)
        if output.endswith(".precomputed"):  # For other readers, it starts at a whole voxel.
            expected[1] = np.floor(expected[1] / size + 0.5001) * size
        assert_allclose(located(output, rank), expected, rtol=1e-8, atol=1e-3)
        assert_array_equal(laid_over(view.name, output), array[box])


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("kinds", [("ome-zarr",) * 2, ("funlib", "ome-zarr"), ("cosem", "imagej")])
def test_labels_lie_on_their_coarse_mask_in_every_format(kinds, output):
    source = SOURCES[kinds[0]]("a", VALUES, SIZE, CORNER)
    mask = SOURCES[kinds[1]]("m", COARSE, SIZE * [1, 4, 4], CORNER)
    succeeds("segment", source, output, *GIVEN, "--mask", mask, "--roi", "1:,3:,:")
    assert_array_equal(read(output) > 0, FINE[1:, 3:])
    assert_array_equal(laid_over(mask, output), FINE[1:, 3:])


@pytest.mark.parametrize("zero", [None, [0, 0, 0]])
@pytest.mark.parametrize("output", ["o.zarr", "o.ome.zarr", "a.ome.zarr/labels/o"])
def test_levels_that_were_left_at_0_cover_the_same_region(zero, output):
    ome_zarr("a.ome.zarr", [(VALUES, SIZE, zero), (VALUES[..., ::2, ::2], SIZE * [1, 2, 2], zero)])
    ome_zarr("m.ome.zarr", [(FINE, SIZE, zero), (COARSE, SIZE * [1, 4, 4], zero)])
    for y, centre in ((0, zero), (3, [0, 12, 0])):
        flags = ("--mask", "m.ome.zarr/1", "--roi", f":,{y}:,:")
        succeeds("segment", "a.ome.zarr/0", output, *GIVEN, *flags)
        assert_array_equal(read(output) > 0, FINE[:, y:])
        for level in "01":
            assert_array_equal(laid_over(f"m.ome.zarr/{level}", output), FINE[:, y:])
        assert output == "o.zarr" or transforms(output)[1] == centre


def test_a_crop_fits_an_array_that_states_no_origin_in_either_convention():
    zarr.create_array("whole.zarr", data=TRUTH, attributes={"voxel_size": SIZE.tolist()})
    for crop in (
        SOURCES["funlib"]("c", TRUTH[1:, 2:, 3:], SIZE, SIZE * [1, 2, 3]),
        ome_zarr("c.ome.zarr", [(TRUTH[1:, 2:, 3:], SIZE, SIZE * [1, 2, 3])]),
    ):
        assert_array_equal(laid_over("whole.zarr", crop), TRUTH[1:, 2:, 3:])
        assert_array_equal(laid_over(crop, "whole.zarr")[1:, 2:, 3:], TRUTH[1:, 2:, 3:])


def test_without_a_voxel_size_an_origin_counts_voxels():
    np.save("a.npy", VALUES)
    succeeds("segment", "a.npy", "o.ome.zarr", *GIVEN, "--roi", "1:,2:,3:", "--levels", 2)
    assert transforms("o.ome.zarr")[1] == [1, 2, 3]
    assert place_of("o.ome.zarr")[1] == place_of("o.ome.zarr/1")[1] == (1, 2, 3)


def test_the_levels_of_a_pyramid_share_their_corner():
    source = SOURCES["funlib"]("a", VALUES, SIZE, CORNER)
    succeeds("segment", source, "o.ome.zarr", *GIVEN, "--levels", 3)
    for level in range(3):
        size, centre, _ = transforms("o.ome.zarr", level)
        assert_array_equal(np.subtract(centre, np.divide(size, 2)), CORNER)
        assert place_of(f"o.ome.zarr/{level}")[1] == tuple(CORNER)


def as_released(path, array, origin, units, source):
    """What releases up to 0.2.0 wrote: their input's numbers and units, in any format."""
    inner = f"{ome_zarr(path, [(array, SIZE, origin)])}/0" if ".ome" in path else path
    record = {"format": 1, "version": "0.2.0", "input": str(source)}
    place = {"voxel_size": SIZE.tolist(), "offset": origin.tolist(), "units": [units] * 3}
    named = {"axis_names": ["c^", *"zyx"][-array.ndim :], "mws": record}
    zarr.create_array(inner, data=array, attributes=place | named, overwrite=True)
    return path


@pytest.mark.parametrize("output", ["o.zarr", "o.ome.zarr"])
@pytest.mark.parametrize("kind", ["funlib", "cosem", "ome-zarr"])
def test_released_labels_lie_on_their_input(kind, output):
    source = Path(SOURCES[kind]("a", VALUES, SIZE, CORNER)).absolute()
    copied, expected = CORNER + SIZE * (1 + (kind != "funlib") / 2), tuple(CORNER + SIZE)
    as_released(output, TRUTH[1:, 1:, 1:], copied, "nanometer" if "ome" in kind else "nm", source)
    assert_allclose(place_of(output)[1], expected)
    if kind != "cosem":  # Its traces are those of funlib.
        shutil.rmtree(source)
        assert_allclose(place_of(output)[1], expected)


def test_released_labels_of_released_affinities_and_of_themselves():
    image = SOURCES["funlib"]("raw", TRUTH, SIZE, CORNER)
    between = as_released("a.ome.zarr", VALUES, CORNER, "nm", image)
    as_released("o.zarr", TRUTH, CORNER, "nanometer", Path(between, "0").absolute())
    assert place_of("o.zarr")[1] == tuple(CORNER)
    for source in ("self.zarr", "http://127.0.0.1:1/a.zarr", "\0", "x" * 5000):
        as_released("self.zarr", TRUTH, CORNER, "nm", source)
        assert place_of("self.zarr")[1] == tuple(CORNER)


@pytest.mark.parametrize(
    ("given", "written"),
    [
        (((0.04, 0.004), (0.08, 0), ("um",) * 2), ((40, 4), (80, 0), ("nm",) * 2)),
        (((2, 1), (4, 3), ("um",) * 2), ((2, 1), (4, 3), ("um",) * 2)),
        (((2, 1), (-1, -0.5), ("um",) * 2), ((2000, 1000), (-1000, -500), ("nm",) * 2)),
        (((5.24, 4), None, ("nm",) * 2), ((5240, 4000), None, ("pm",) * 2)),
        (((1, float(np.float32(0.004))), None, ("", "um")), ((1, 4), None, ("", "nm"))),
        (((0.5, 0.5), None, None), ((0.5, 0.5), None, None)),
    ],
)
def test_a_unit_is_chosen_that_makes_the_numbers_whole(given, written):
    assert Geometry(*given).in_whole_numbers() == Geometry(*written)
    assert Geometry(*written).in_whole_numbers() == Geometry(*written)


@pytest.mark.parametrize("kind", ["zarr", "ome.zarr", "tif", "n5", "precomputed"])
def test_a_seal_holds_whether_or_not_the_unit_changes(kind):
    if kind in ("n5", "precomputed"):
        pytest.importorskip("tensorstore")
    source = SOURCES["ome-zarr"]("a", VALUES, SIZE, CORNER)
    succeeds("batch", source, "--out-dir", "out", "--format", kind, *GIVEN[:2])
    (output,) = Path("out").glob(f"*.{kind}")
    with open_spatial(output) as labels:
        assert "seal" in labels.record and is_as_written(labels.source)
