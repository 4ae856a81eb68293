"""Voxel sizes in the rarer forms that other tools give them."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

from mws_cli.volumes import Geometry, open_spatial
from tests.helpers import OFFSETS, affinities_of, cells, succeeds

TRUTH = cells().astype("u2")
PIXEL = {"pixelResolution": {"dimensions": [4, 5, 40], "unit": "nm"}}
FACTORS = [[1, 1, 1], [2, 2, 1]]
OWN = {"downsamplingFactors": FACTORS[1]}
IN_NM = ("nm",) * 3


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def geometry_of(path):
    with open_spatial(path) as view:
        return view.geometry


def join(start, end, **step):
    return {"input": {"name": start}, "output": {"name": end}, **step}


TO_UM = join("nanometer", "micrometer", type="scale", scale=[1e-3] * 3)
TO_MM = join("micrometer", "millimeter", type="scale", scale=[1e-3] * 3)


@pytest.mark.parametrize(
    ("steps", "unit", "doubt"),
    [
        ([TO_UM], "micrometer", False),
        ([TO_MM, TO_UM], "millimeter", False),
        (
            [TO_UM, join("nanometer", "millimeter", type="scale", scale=[1e-6] * 3)],
            "micrometer",
            False,
        ),
        ([join("micrometer", "nanometer", type="scale", scale=[1e3] * 3)], "nanometer", False),
        ([join("nanometer", "micrometer", type="affine", affine=[[1] * 4] * 3)], "nanometer", True),
    ],
)
def test_ome_zarr_06_takes_the_unit_that_its_transforms_end_in(steps, unit, doubt):
    systems = [
        {"name": name, "axes": [{"name": axis, "type": "space", "unit": name} for axis in "zyx"]}
        for name in ("millimeter", "nanometer", "micrometer")
    ]
    own = [{"type": "scale", "scale": [40, 4, 4]}, {"type": "translation", "translation": [60] * 3}]
    first = {"input": {"path": "0"}, "output": {"name": "nanometer"}, "type": "sequence"}
    level = {"path": "0", "coordinateTransformations": [first | {"transformations": own}]}
    scale = {"coordinateSystems": systems, "datasets": [level], "coordinateTransformations": steps}
    group = zarr.create_group("a.zarr", attributes={"ome": {"multiscales": [scale]}})
    group.create_array("0", data=TRUTH)
    found = geometry_of("a.zarr")
    assert (found.units, bool(found.doubt)) == ((unit,) * 3, doubt)
    assert found.in_units(IN_NM) == Geometry((40, 4, 4), (40, 58, 58), IN_NM)


@pytest.mark.parametrize("planar", ["contig", "separate"])
def test_a_2d_ome_tiff_with_channels_in_its_pixels(planar):
    values = affinities_of(TRUTH[0], [[-1, 0], [0, -1], [0, -3]])
    axes, stored = ("YXS", np.moveaxis(values, 0, -1)) if planar == "contig" else ("SYX", values)
    described = {"axes": axes, "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.25}
    tifffile.imwrite(
        "a.ome.tif", stored, planarconfig=planar, photometric="rgb", metadata=described
    )
    succeeds("segment", "a.ome.tif", "l.tif", "--offsets", "[[-1,0],[0,-1],[0,-3]]")
    assert geometry_of("l.tif") == Geometry((0.5, 0.25), None, ("µm",) * 2)


@pytest.mark.parametrize("kind", ["n5", "zarr"])
@pytest.mark.parametrize(
    ("group", "full", "half"),
    [
        (PIXEL | {"scales": FACTORS}, {}, {}),
        (PIXEL | {"downsamplingFactors": FACTORS}, {}, {}),
        (PIXEL, {}, OWN),
        ({}, PIXEL, PIXEL | OWN),
        ({"scales": FACTORS}, PIXEL, {}),
        ({"scales": FACTORS}, PIXEL, PIXEL),
        (
            PIXEL | {"scales": FACTORS},
            PIXEL,
            {"pixelResolution": {"dimensions": [8, 10, 40], "unit": "nm"}},
        ),
    ],
)
def test_the_levels_of_n5_viewer(kind, group, full, half):
    levels = {"s0": (TRUTH, full), "s1": (TRUTH[:, ::2, ::2], half)}
    if kind == "zarr":
        root = zarr.create_group("p.zarr", attributes=group, zarr_format=2)
        for name, (array, own) in levels.items():
            root.create_array(name, data=array, attributes=own)
    else:
        pytest.importorskip("tensorstore")
        from tests.stores.support import write_n5

        for name, (array, own) in levels.items():
            write_n5(f"p.n5/{name}", array, array.shape, **own)
        Path("p.n5/attributes.json").write_text(json.dumps(group))
    assert geometry_of(f"p.{kind}/s0") == Geometry((40, 5, 4), None, IN_NM)
    assert geometry_of(f"p.{kind}/s1") == Geometry((40, 10, 8), None, IN_NM)


def test_pixel_resolution_on_a_zarr_is_kept_or_doubted():
    zarr.create_array("a.zarr", data=affinities_of(TRUTH), attributes=PIXEL | {"offsets": OFFSETS})
    succeeds("segment", "a.zarr", "l.zarr")
    assert geometry_of("l.zarr") == Geometry((40, 5, 4), None, IN_NM)
    zarr.create_array("b.zarr", data=TRUTH, attributes={"pixelResolution": "4 nm"})
    assert "pixelResolution" in geometry_of("b.zarr").doubt
