"""Geometry in other tools' forms, inputs placed by it, and outputs that open where the image is."""

import json
import os
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr

import mws_cli
from mws_cli.volumes import Geometry, open_spatial
from tests.helpers import OFFSETS, affinities_of, cells, read, refused, same_partition, succeeds

TRUTH = cells((6, 33, 40))
VALUES = affinities_of(TRUTH, noise=0.3)
GIVEN = ("--offsets", json.dumps(OFFSETS), "--overwrite")
PLACE = {"voxel_size": [40, 4, 4], "offset": [80, 40, 20], "units": ["nm"] * 3}
GEOMETRY = Geometry((40, 4, 4), (80, 40, 20), ("nm",) * 3)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", VALUES)
    zarr.create_array("a.zarr", data=VALUES, attributes=PLACE)


def warnings_of(source, output="out.zarr", *flags):
    report = json.loads(succeeds("segment", source, output, *GIVEN, *flags, "--report", "-").out)
    return [warning["code"] for warning in report["warnings"]]


def geometry_of(path):
    with open_spatial(path) as view:
        return view.geometry


def in_viewers(code):
    """What code prints as JSON, in an environment with the viewers' own readers."""
    if not (python := os.environ.get("MWS_VIEWERS_PYTHON")):
        pytest.skip("set MWS_VIEWERS_PYTHON to a Python with napari-ome-zarr, ngio and ngff-zarr")
    done = subprocess.run([python, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(["null", *done.stdout.splitlines()][-1])  # The readers print too.


def image(path="i.ome.zarr", shapes=((6, 33, 40), (6, 16, 20), (3, 8, 10)), version=3):
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": axis, "type": "space", "unit": "micrometer"} for axis in "zyx"]
    group, levels = zarr.create_group(path, zarr_format=version), []
    for n, (shape, size) in enumerate(zip(shapes, ([2, 1, 1], [2, 2, 2], [4, 4, 4]), strict=True)):
        names = {"dimension_names": list("czyx")} if version == 3 else {}
        group.create_array(str(n), data=np.ones((2, *shape), "u1"), **names)
        scale = {"type": "scale", "scale": [1, *(s / 2 for s in size)]}
        shift = {"type": "translation", "translation": [0, *(5 + s / 4 for s in size)]}
        levels.append({"path": str(n), "coordinateTransformations": [scale, shift]})
    scales = {"multiscales": [{"axes": axes, "datasets": levels, "version": "0.4"}]}
    if version == 3:
        del scales["multiscales"][0]["version"]
    group.attrs.update(scales if version == 2 else {"ome": {"version": "0.5", **scales}})
    return levels


@pytest.mark.parametrize("flags", [(), ("--block-shape", "3,33,20")])
@pytest.mark.parametrize("source", ["a.npy", "a.zarr"])
def test_labels_in_an_image_take_its_levels(source, flags):
    levels = image()
    assert not warnings_of(source, "i.ome.zarr/labels/cells", *flags)
    group = zarr.open_group("i.ome.zarr/labels/cells")
    (scale,) = group.attrs["ome"]["multiscales"]
    assert [group[str(n)].shape for n in range(3)] == [(6, 33, 40), (6, 16, 20), (3, 8, 10)]
    assert {axis["unit"] for axis in scale["axes"]} == {"micrometer"}
    for ours, theirs in zip(scale["datasets"], levels, strict=True):
        for own, step in zip(
            *(d["coordinateTransformations"] for d in (ours, theirs)), strict=True
        ):
            assert own[step["type"]] == step[step["type"]][1:]
    assert np.array_equal(group["2"][:], group["0"][::2, :32:4, ::4])
    assert group["0"].attrs["maxId"] == group["0"][:].max()


def test_a_region_lies_inside_the_image_and_another_shape_is_a_warning():
    image()
    assert not warnings_of("a.npy", "i.ome.zarr/labels/part", "--roi", "2:,10:,:")
    assert geometry_of("i.ome.zarr/labels/part").origin == (7, 10, 5)
    (scale,) = zarr.open_group("i.ome.zarr/labels/part").attrs["ome"]["multiscales"]
    assert scale["datasets"][0]["coordinateTransformations"][1]["translation"] == [7.5, 10.25, 5.25]
    image("j.ome.zarr", ((6, 64, 64), (6, 32, 32), (3, 16, 16)))
    assert warnings_of("a.npy", "j.ome.zarr/labels/cells") == ["geometry"]


@pytest.mark.parametrize("version", [2, 3])
def test_the_viewers_readers_put_the_labels_on_the_image(version):
    image(version=version)
    warnings_of("a.npy", "i.ome.zarr/labels/cells")
    layers, (shape, size, top) = in_viewers(
        "import json, ngio, napari_ome_zarr as n\n"
        "layers = [[kind, [float(x) for x in about['scale'][-3:]], [float(x) for x in "
        "about['affine'].translate[-3:]], [level.shape[-3:] for level in data]] "
        "for data, about, kind in n.napari_get_reader('i.ome.zarr')('i.ome.zarr')]\n"
        "own = ngio.open_ome_zarr_container('i.ome.zarr').get_label('cells')\n"
        "print(json.dumps([layers, [own.shape, own.pixel_size.zyx, "
        "int(own.get_as_numpy().max())]]))"
    )
    assert [layer[0] for layer in layers] == ["image", "labels"] and layers[0][1:] == layers[1][1:]
    assert layers[1][1] == size
    assert (shape, size, top) == ([6, 33, 40], [1, 0.5, 0.5], TRUTH.max())


@pytest.mark.parametrize("version", [2, 3])
def test_a_pyramid_halves_sections_last_and_opens_in_tensorstore(version):
    tensorstore = pytest.importorskip("tensorstore")
    warnings_of("a.zarr", "p.ome.zarr", "--levels", 5, "--zarr-format", version)
    driver = {2: "zarr", 3: "zarr3"}[version]
    for level in range(5):
        store = {"driver": "file", "path": str(Path(f"p.ome.zarr/{level}").absolute())}
        labels = tensorstore.open({"driver": driver, "kvstore": store}).result().read().result()
        assert np.array_equal(
            labels, read("p.ome.zarr")[:: 1 + level // 4, :: 2**level, :: 2**level]
        )
    assert geometry_of("p.ome.zarr/4").voxel_size == (80, 64, 64)
    assert ".ome.zarr" in refused("segment", "a.zarr", "p.tif", *GIVEN, "--levels", 2)


def test_ome_tiff_is_ome_tiff():
    warnings_of("a.zarr", "l.ome.tif")
    with tifffile.TiffFile("l.ome.tif") as tiff:
        described = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
        assert tiff.series[0].axes == "ZYX" and same_partition(tiff.asarray(), TRUTH)
    assert (described["PhysicalSizeZ"], described["PhysicalSizeX"]) == (0.04, 0.004)
    assert described["Plane"][1]["PositionZ"] == pytest.approx(0.12)
    assert geometry_of("l.ome.tif") == GEOMETRY and not warnings_of("a.npy", "l.ome.tif")
    assert "64-bit" in refused("segment", "a.zarr", "m.ome.tif", *GIVEN, "--dtype", "uint64")


def test_ome_zarr_06_as_ngff_zarr_writes_it():
    in_viewers(
        "import ngff_zarr as n, numpy as np\n"
        "each = lambda *values: dict(zip('zyx', values))\n"
        "image = n.to_ngff_image(np.load('a.npy'), 'czyx', each(40, 4, 4), each(100, 42, 22), "
        "axes_units=each(*['nanometer'] * 3))\n"
        "n.to_ngff_zarr('n.ome.zarr', n.to_multiscales(image, []), version='0.6')"
    )
    assert "coordinateSystems" in Path("n.ome.zarr/zarr.json").read_text()
    assert not warnings_of("n.ome.zarr")
    assert geometry_of("out.zarr") == Geometry((40, 4, 4), (80, 40, 20), ("nanometer",) * 3)


def test_chunkflow_and_cosem():
    with h5py.File("c.h5", "w") as file:
        file["main"], file["voxel_size"], file["voxel_offset"] = VALUES, [40, 4, 4], [2, 10, 5]
    transform = {
        "axes": list("zyx"),
        "scale": [40, 4, 4],
        "translate": [100, 42, 22],
        "units": ["nm"] * 3,
    }
    zarr.create_array("c.zarr", data=VALUES, attributes={"transform": transform})
    for source in ("c.h5", "c.zarr"):
        assert not warnings_of(source) and geometry_of("out.zarr") == GEOMETRY


@pytest.mark.parametrize(
    "attributes", [{"voxel_size": "4nm"}, {"resolution": [4]}, {"transform": [[1, 0]]}]
)
def test_a_form_that_is_not_understood_is_a_warning(attributes):
    zarr.create_array("b.zarr", data=VALUES, attributes=attributes)
    assert warnings_of("b.zarr") == ["geometry"]
    zarr.create_array("t.zarr", data=TRUTH, attributes=attributes)
    assert "misplaced" in succeeds("affinities", "t.zarr", "ideal.zarr", *GIVEN).err


def test_resolution_tags_say_nothing_of_z():
    tifffile.imwrite(
        "t.tif", TRUTH, resolution=(100, 100), resolutionunit="CENTIMETER", metadata=None
    )
    assert geometry_of("t.tif") == Geometry((1, 0.01, 0.01), None, ("", "cm", "cm"))


@pytest.mark.parametrize(
    "flags", [(), ("--block-shape", "3,33,20", "--halo", "9,0,40", "--roi", "1:,3:,:")]
)
def test_a_mask_and_seeds_are_placed(flags):
    coarse, seeds = cells((6, 17, 20), seed=3) > 2, np.zeros((8, 40, 44), "u1")
    seeds[3, 9, 8] = 77
    in_um = {"voxel_size": [0.04, 0.008, 0.008], "offset": [0.08, 0.04, 0.02], "units": "um"}
    zarr.create_array("m.zarr", data=coarse, attributes=in_um)
    zarr.create_array("s.zarr", data=seeds, attributes=PLACE | {"offset": [40, 28, 16]})
    assert not warnings_of("a.zarr", "out.zarr", "--mask", "m.zarr", "--seeds", "s.zarr", *flags)
    given = {"mask": coarse.repeat(2, 1).repeat(2, 2)[:, :33], "seeds": seeds[1:7, 3:36, 1:41]}
    expected = mws_cli.segment(VALUES, OFFSETS, roi=flags[-1] if flags else None, **given)
    np.testing.assert_array_equal(read("out.zarr"), expected)


def test_a_mask_that_falls_short_warns_and_one_without_a_place_is_refused():
    zarr.create_array("m.zarr", data=np.ones((3, 33, 40), "u1"), attributes=PLACE)
    assert warnings_of("a.zarr", "out.zarr", "--mask", "m.zarr") == ["geometry"]
    assert read("out.zarr")[:3].all() and not read("out.zarr")[3:].any()
    assert "voxel size" in refused("segment", "a.npy", "out.zarr", *GIVEN, "--mask", "m.zarr")


def test_a_crop_of_truth_is_placed():
    zarr.create_array(
        "t.zarr", data=TRUTH[2:, 5:25, 10:], attributes=PLACE | {"offset": [160, 60, 60]}
    )
    warnings_of("a.zarr")
    scores = json.loads(succeeds("evaluate", "out.zarr", "t.zarr", "--json").out)
    assert (scores["rand_score"], scores["f1_score"], scores["voxels"]) == (1, 1, 4 * 20 * 30)
    tuned = json.loads(succeeds("tune", "a.zarr", "t.zarr", *GIVEN, "--out", "-").out)
    assert (
        tuned["parts"]["held_out"] == "4:6,5:25,10:40" and tuned["plain"]["held_out"]["vi"] < 1e-9
    )
