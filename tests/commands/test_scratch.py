import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mws_cli
from mws_cli.core import scratch
from mws_cli.inputs import footprint
from tests.core import grids
from tests.helpers import read, refused, succeeds

SHAPE = (12, 150, 160)
VALUES = grids.blobs(SHAPE)
COMMAND = ("segment", "a.npy", "out.tif", "--offsets", json.dumps(grids.OFFSETS))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", VALUES)
    Path("disk").mkdir()


@pytest.mark.parametrize(
    "flags", [{}, {"strides": "1,2,2", "min_size": 9}, {"bias": -0.6, "agglomerate": 0.6}]
)
def test_the_labels_are_the_same_though_pages_are_dropped_all_the_time(flags, monkeypatch):
    growing = iter(range(0, 2**62, 2**32))
    monkeypatch.setattr(scratch, "_mapped_bytes", lambda: next(growing))
    noise = grids.noise(SHAPE, 2, 7)
    given = {
        "mask": noise[0] > 0.1,
        "seeds": (noise[1] > 0.999) * (noise[0] * 9).astype("u8") << 40,
    }
    words = [w for name, value in flags.items() for w in (f"--{name.replace('_', '-')}", value)]
    for name, array in given.items():
        np.save(f"{name}.npy", array)
        words += [f"--{name}", f"{name}.npy"]
    succeeds(*COMMAND, "--scratch", "disk", *words)
    labels = read("out.tif")
    np.testing.assert_array_equal(labels, mws_cli.segment(VALUES, grids.OFFSETS, **given, **flags))
    seeded = given["mask"] & (given["seeds"] != 0)
    assert np.array_equal(labels[seeded], given["seeds"][seeded])


def test_the_files_never_have_a_name():
    with scratch.Scratch(Path("disk"), 1, 1) as room:
        array = room.zeros((4, 5), "u4")
        assert not array.any() and not any(Path("disk").iterdir())


def test_a_small_disk_a_missing_folder_and_blocks_are_refused(monkeypatch):
    assert "not a folder" in refused(*COMMAND, "--scratch", "absent")
    in_blocks = ("segment", "a.npy", "out.zarr", *COMMAND[3:], "--block-shape", "9,99,99")
    assert "whole and exactly" in refused(*in_blocks, "--scratch", "disk")
    usage = shutil.disk_usage(".")._replace(free=10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert "has 1 MB free" in refused(*COMMAND, "--scratch", "disk").replace(".00", "")


@pytest.mark.parametrize(("granted", "offered"), [(2 << 30, True), (300 << 20, False)])
def test_scratch_is_offered_first_where_it_would_fit(monkeypatch, granted, offered):
    import zarr

    zarr.create_array("big.zarr", shape=(9, 100, 1000, 1000), chunks=(9, 10, 100, 100), dtype="f4")
    monkeypatch.setattr(footprint, "memory_limits", lambda: {"the cgroup": granted})
    monkeypatch.setattr(footprint, "granted_memory", lambda: granted)
    said = refused("segment", "big.zarr", *COMMAND[2:])
    assert ("--scratch" in said.split("--block-shape")[0]) == offered
    block = np.array(said.split("--block-shape ")[1].split()[0].split(","), int)
    assert not (block % (10, 100, 100)).any() and 100 * block.prod() < granted
