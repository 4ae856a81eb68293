"""Where layers lie, whatever each file says of that."""

import numpy as np
import pytest
import zarr

from mws_cli.viewing.placing import place
from tests.helpers import OFFSETS, affinities_of, cells, succeeds
from tests.viewing.support import noise, stored

SHAPE = (6, 20, 24)
NM = {"voxel_size": [40, 4, 4], "offset": [80, 400, 6], "units": ["nm"] * 3}
IN_NM = [(40, 80), (4, 400), (4, 6)]


@pytest.fixture
def places_of(layers_of, said):
    def placed(*paths):
        """For each layer and axis, the voxel size and the corner."""
        places = place(layers_of(*paths), said.append)
        return [[(p[a].size, p[a].corner) for a in "zyx" if a in p] for p in places]

    return placed


@pytest.mark.parametrize(
    "attributes",
    [
        {},
        NM,
        {"resolution": [40, 4, 4], "offset": [80, 400, 6]},
        {"voxel_size": [0.04, 0.004, 0.004], "offset": [0.08, 0.4, 0.006], "units": ["um"] * 3},
        {"voxel_size": [0, -4, 0]},
    ],
)
@pytest.mark.parametrize("unit", [("nm", 1), ("um", 1000)])
def test_one_place_in_any_spelling(places_of, said, attributes, unit):
    name, factor = unit
    own = {key: [value / factor for value in NM[key]] for key in ("voxel_size", "offset")}
    raw = stored("raw.zarr", noise(SHAPE), **attributes)
    labels = stored("ids.zarr", cells(SHAPE), units=name, **own)
    assert np.allclose(places_of(raw, labels), [IN_NM, IN_NM]) and not said


def test_an_origin_without_a_size_counts_voxels(places_of, said):
    stored("raw.zarr", noise(SHAPE))
    stored("affs.zarr", affinities_of(cells(SHAPE)), **NM)
    stored("part.zarr", cells((2, 5, 5)), offset=[1, 2, 3])
    assert places_of("raw.zarr", "part.zarr")[1] == [(1, 1), (1, 2), (1, 3)]
    assert places_of("raw.zarr", "affs.zarr", "part.zarr")[2] == [(40, 120), (4, 408), (4, 18)]
    assert not said


def test_labels_lie_on_an_ome_zarr_that_states_no_origin(places_of):
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "nanometer"} for name in "zyx"]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 40, 4, 4]}]}
    scales = [{"axes": axes, "datasets": [level]}]
    zarr.create_group("affs.zarr", attributes={"ome": {"version": "0.5", "multiscales": scales}})
    stored("affs.zarr/0", affinities_of(cells(SHAPE)), offsets=OFFSETS)
    succeeds("segment", "affs.zarr", "all.zarr")
    succeeds("segment", "affs.zarr", "part.zarr", "--roi", "1:5,2:18,3:20")
    assert places_of("affs.zarr", "all.zarr") == [[(40, 0), (4, 0), (4, 0)]] * 2
    image, whole, part = np.array(places_of("affs.zarr", "all.zarr", "part.zarr"))
    assert (image == whole).all() and ((part - image)[:, 1] == [40, 8, 12]).all()


def test_sections_of_unknown_thickness_are_cubes(places_of):
    stored("ids.zarr", cells(SHAPE), voxel_size=[1, 2, 2], units=["", "um", "um"])
    assert places_of("ids.zarr") == [[(2000, 0)] * 3]


def test_an_image_takes_its_place_in_the_plane_from_a_volume(places_of):
    stored("raw.zarr", noise(SHAPE[1:]))
    assert places_of("raw.zarr", stored("ids.zarr", cells(SHAPE), **NM))[0] == IN_NM[1:]


@pytest.mark.parametrize(
    ("attributes", "warning"),
    [
        ({}, "ids.zarr has no voxel size or origin"),
        (NM | {"offset": [80, 4000, 6]}, "ids.zarr lies outside every image"),
        ({"affine": [1, 2]}, "`affine` is not understood"),
    ],
)
def test_a_doubtful_place_is_told(places_of, said, attributes, warning):
    stored("raw.zarr", noise(SHAPE), **NM | {"offset": [0, 0, 0]})
    places_of("raw.zarr", stored("ids.zarr", cells((3, 9, 9)), **attributes))
    assert len(said) == 1 and warning in said[0]
