import shlex

import numpy as np
import pytest
import tifffile
import zarr

from mws_cli.affinities import conversion
from mws_cli.options.offsets import preset
from mws_cli.volumes import open_volume
from tests.helpers import affinities_of, cells, read, refused, same_partition, succeeds


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def segment_as_advised(outcome):
    succeeds(*shlex.split(outcome.err.split("To segment them: mws ")[1]))
    return read("segments.tif")


@pytest.mark.parametrize(
    ("name", "dtype", "offsets"),
    [
        ("a.zarr", "float32", "isbi"),
        ("it's $(a).tif", "uint8", "cremi"),
        ("a.npy", "float32", "isbi"),
        ("a.ome.zarr", "uint8", "nearest"),
    ],
)
def test_segmenting_the_targets_returns_the_objects(name, dtype, offsets):
    labels = np.kron(np.arange(8).reshape(2, 2, 2), np.ones((3, 12, 12))).astype(np.uint64) + 2**63
    np.save("labels.npy", labels)
    outcome = succeeds("affinities", "labels.npy", name, "--offsets", offsets, "--dtype", dtype)
    assert read(name).dtype == dtype
    assert same_partition(segment_as_advised(outcome), labels)


def test_pieces_of_one_label_come_back_apart_and_ignored_voxels_as_zero():
    labels = np.repeat([[5, 0, 5, 7]], 10, axis=1).repeat(12, axis=0)
    tifffile.imwrite("l.tif", labels.astype(np.float32))
    outcome = succeeds("affinities", "l.tif", "a.zarr", "--offsets", "isbi-2d", "--ignore-label", 0)
    assert not read("a.zarr")[:, :, 10:20].any()
    assert segment_as_advised(outcome)[0, ::10].tolist() == [1, 0, 2, 3]


@pytest.mark.parametrize(
    ("shape", "flags"),
    [((8, 9), ""), ((2, 8, 9), " --axes cyx --channels 1:2"), ((2, 1, 3, 8, 9), " --time 1")],
)
def test_a_map_gets_the_command_for_its_affinities_and_the_one_that_needs_none(shape, flags):
    np.save("my map.npy", np.random.default_rng(0).random(shape))
    given = ("my map.npy", "a.zarr", "--from", "boundary-map", "--offsets", "nearest")
    *_, usual, direct = succeeds("affinities", *given, *flags.split()).err.splitlines()
    assert usual == "To segment them: mws segment a.zarr segments.tif --auto"
    assert direct.endswith(f": mws segment 'my map.npy' segments.tif --map boundary{flags}")


def test_boxes_join_without_seams_and_geometry_carries_over(monkeypatch):
    monkeypatch.setattr(conversion, "BOX_EDGES", 1)
    labels = cells((6, 140, 150), 12)
    zarr.create_array("l.zarr", data=labels, attributes={"voxel_size": [40, 4, 4]})
    succeeds("affinities", "l.zarr", "a.zarr", "--offsets", "cremi", "--threads", 3)
    with open_volume("a.zarr") as volume:
        assert np.array_equal(volume.read(), affinities_of(labels, preset("cremi")))
        assert volume.geometry.voxel_size == (40, 4, 4)
        assert volume.offsets == [list(offset) for offset in preset("cremi")]


def test_wrong_inputs_are_refused_and_nothing_is_replaced(tmp_path):
    np.save("flat.npy", cells((9, 9)))
    np.save("image.npy", np.full((9, 9), 0.25))
    assert "isbi-2d" in refused("affinities", "flat.npy", "a.zarr", "--offsets", "isbi")
    assert "0.25" in refused("affinities", "image.npy", "a.zarr", "--offsets", "nearest")
    assert not (tmp_path / "a.zarr").exists()
    refused("affinities", "flat.npy", "image.npy", "--offsets", "nearest", "--overwrite")
    assert read("image.npy").shape == (9, 9)
