"""The rows of docs/conventions.md, each against the library that it is about."""

import json
import os
import subprocess

import numpy as np
import pytest
import zarr

from tests.helpers import OFFSETS, affinities_of, cells, read, refused, same_partition, succeeds

TRUTH = cells((6, 32, 32), 10)
AFFINITIES = affinities_of(TRUTH).astype(np.float64)
AFFINITIES = np.abs(AFFINITIES - 0.8 * np.random.default_rng(0).random(AFFINITIES.shape))
SPEC = json.dumps(OFFSETS)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ours(array, *flags):
    np.save("a.npy", array)
    succeeds("segment", "a.npy", "l.npy", "--offsets", SPEC, "--overwrite", *flags)
    return np.load("l.npy")


def test_bioimage_cpp():
    peer = pytest.importorskip("bioimage_cpp.segmentation")
    priorities = np.concatenate([AFFINITIES[:3], 1 - AFFINITIES[3:]])
    theirs = peer.mutex_watershed(priorities, OFFSETS, 3, strides=[1, 2, 2])
    flags = ("--values", "priority", "--attractive", 3, "--strides", "1,2,2")
    assert np.array_equal(ours(priorities, *flags), theirs)


def test_mwatershed():
    peer = pytest.importorskip("mwatershed")
    theirs = peer.agglom(AFFINITIES - 0.4, OFFSETS)
    assert same_partition(ours(AFFINITIES - 0.4, "--values", "signed"), unmerged_apart(theirs))
    assert same_partition(ours(AFFINITIES, "--bias", -0.4), unmerged_apart(theirs))


def unmerged_apart(labels):
    """mwatershed gives 0 to every voxel that merged with nothing."""
    own = labels.max() + 1 + np.arange(labels.size, dtype=labels.dtype).reshape(labels.shape)
    return np.where(labels == 0, own, labels)


def test_elf():
    peer = pytest.importorskip("elf.segmentation.mutex_watershed")
    theirs = peer.mutex_watershed(1 - AFFINITIES, OFFSETS, [1, 2, 2])
    assert same_partition(
        ours(1 - AFFINITIES, "--values", "boundary", "--strides", "1,2,2"), theirs
    )


# Writes gunpowder's targets for truth.npy, as they are and scaled to 0-255.
GUNPOWDER = """
import json, sys
import gunpowder as gp
import numpy as np
from funlib.persistence import Array

truth, voxel = np.load("truth.npy"), gp.Coordinate(40, 4, 4)
labels, targets = gp.ArrayKey("LABELS"), gp.ArrayKey("TARGETS")
source = gp.ArraySource(labels, Array(np.pad(truth, 4), voxel * -3, voxel), interpolatable=False)
roi = gp.Roi(voxel, voxel * gp.Coordinate(truth.shape))
pipeline = (
    source
    + gp.AddAffinities(json.loads(sys.argv[1]), labels, targets)
    + gp.Crop(targets, roi)
    + gp.ZarrWrite({targets: "binary"}, store="g.zarr")
    + gp.IntensityScaleShift(targets, 255, 0)
    + gp.ZarrWrite({targets: "scaled"}, store="g.zarr")
)
with gp.build(pipeline):
    pipeline.request_batch(gp.BatchRequest({targets: gp.ArraySpec(roi)}))
"""


def test_gunpowder():
    if "MWS_GUNPOWDER_PYTHON" not in os.environ:
        pytest.skip("gunpowder needs zarr 2: set MWS_GUNPOWDER_PYTHON to a Python that has it")
    np.save("truth.npy", TRUTH.astype(np.uint64))
    subprocess.run([os.environ["MWS_GUNPOWDER_PYTHON"], "-c", GUNPOWDER, SPEC], check=True)
    assert "--bias -0.002" in refused("segment", "g.zarr/binary", "g.zarr/l", "--offsets", SPEC)
    for name, *flags in [
        ("binary", "--offsets", SPEC, "--bias", -0.002),
        ("scaled", "--offsets", SPEC),
        ("scaled", "--offsets", "nearest", "--channels", "0:3", "--bias", -0.5),
    ]:
        succeeds("segment", f"g.zarr/{name}", "g.zarr/l", "--overwrite", *flags)
        assert same_partition(read("g.zarr/l"), TRUTH)
    assert zarr.open_array("g.zarr/l", mode="r").attrs["offset"] == [40, 4, 4]


def test_volara_and_funlib(tmp_path):
    datasets = pytest.importorskip("volara.datasets")
    blockwise = pytest.importorskip("volara.blockwise")
    from funlib.persistence import open_ds
    from volara.dbs import SQLite

    stored = datasets.Affs(store=tmp_path / "v.zarr/affs", neighborhood=OFFSETS)
    names, types = ["c^", "z", "y", "x"], ["channel", "space", "space", "space"]
    shape = AFFINITIES.shape
    stored.prepare(shape, shape, (400, 0, 8), (40, 4, 4), ["nm"] * 3, names, types, np.float64)
    stored.array("r+")[:] = AFFINITIES
    bias = [-0.4] * 3 + [-0.7] * 4
    task = blockwise.ExtractFrags(
        db=SQLite(path=tmp_path / "db.sqlite"),
        affs_data=stored,
        frags_data=datasets.Labels(store=tmp_path / "v.zarr/fragments"),
        block_size=TRUTH.shape,
        context=(0, 0, 0),
        bias=bias,
    )
    theirs = task.compute_fragments(AFFINITIES.copy())

    succeeds("segment", "v.zarr/affs", "v.zarr/labels", "--bias", ",".join(map(str, bias)))
    labels = open_ds(tmp_path / "v.zarr/labels")
    assert same_partition(labels[:], unmerged_apart(theirs))
    assert (labels.voxel_size, labels.offset) == ((40, 4, 4), (400, 0, 8))


def test_funlib_keeps_a_voxel_size_that_was_given_in_micrometres():
    persistence = pytest.importorskip("funlib.persistence")
    place = {"voxel_size": [0.04, 0.004, 0.004], "offset": [0.4, 0, 0.008], "units": ["um"] * 3}
    zarr.create_array("a.zarr", data=AFFINITIES, attributes=place)
    succeeds("segment", "a.zarr", "l.zarr", "--offsets", SPEC)
    labels = persistence.open_ds("l.zarr")
    assert (labels.voxel_size, labels.offset) == ((40, 4, 4), (400, 0, 8))
    assert list(labels.units) == ["nm"] * 3
