"""Warnings about the truth: each is raised, its remedy ends it, and right truth raises none."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import zarr

from tests.helpers import cells, refused, succeeds

CELLS = cells((6, 64, 72), 40)
INSIDE = (np.roll(CELLS, 1, 1) == CELLS) & (np.roll(CELLS, 1, 2) == CELLS)


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("labels.npy", CELLS)


def doubts(truth, *flags, chunks=(2, 32, 24), labels="labels.npy"):
    if isinstance(truth, np.ndarray):
        zarr.create_array("t.zarr", data=truth, chunks=chunks, overwrite=True)
        truth = "t.zarr"
    found = json.loads(succeeds("evaluate", labels, truth, *flags, "--json").out)["warnings"]
    assert all(warning["code"] == "truth" for warning in found)
    return [warning["message"] for warning in found]


def remedy(message):
    return re.search(r"(--[a-z-]+( \d+:\d+)?)\.?$", message)[1].split()


@pytest.mark.parametrize(
    ("chunks", "lost", "flags"),
    [
        ((2, 32, 24), "0/1/1", ()),
        ((2, 32, 24), "1/0/0", ("--slices", "1:6")),
        ((3, 64, 72), "1/0/0", ("--per-slice",)),
        ((1, 64, 72), "2/0/0", ()),
    ],
)
def test_a_lost_chunk_is_noticed(chunks, lost, flags):
    assert not doubts(CELLS, *flags, chunks=chunks)
    Path("t.zarr/c", lost).unlink()
    (message,) = doubts("t.zarr", *flags)
    assert message.startswith("1 of")
    assert "absent" in refused("evaluate", "labels.npy", "t.zarr", *flags, "--strict")
    assert not doubts("t.zarr", *flags, *remedy(message))


def test_other_sections_are_not_offered_for_labels_that_cover_just_these():
    np.save("part.npy", CELLS[2:])
    assert not doubts(CELLS, "--slices", "2:", labels="part.npy")
    Path("t.zarr/c/1/1/1").unlink()
    (message,) = doubts("t.zarr", "--slices", "2:", labels="part.npy")
    assert message.endswith("such as at 2:4,32:64,24:48. Copy or write it again.")


def test_chunks_that_were_never_labelled_are_not_lost():
    crop, every_other, round_ones = (np.zeros_like(CELLS) for _ in range(3))
    crop[2:4, :32, 24:48] = CELLS[2:4, :32, 24:48]
    every_other[::2] = CELLS[::2]
    y, x = np.indices(CELLS.shape[1:])
    round_ones[:, (y - 21) ** 2 + (x - 13) ** 2 < 110] = 1
    round_ones[:, (y - 42) ** 2 + (x - 58) ** 2 < 110] = 2
    assert not doubts(crop) and not doubts(round_ones)
    assert not doubts(every_other, "--per-slice", chunks=(1, 64, 72))


def test_a_membrane_map_needs_its_flag_and_zeros_on_the_membranes():
    (message,) = doubts(INSIDE * np.uint8(255))
    assert not doubts("t.zarr", *remedy(message))
    (message,) = doubts(~INSIDE)
    assert "Invert it" in message and "Invert it" in doubts(~INSIDE, "--membranes")[0]
    assert not doubts(INSIDE, *remedy(message))
    assert "no 0" in doubts(np.ones_like(CELLS), "--membranes")[0]
    assert not doubts(CELLS[3, 30, 30] == CELLS)


def test_ids_that_start_again_in_each_section_need_scoring_by_section():
    random = np.random.default_rng(0)
    (message,) = doubts(np.stack([random.permutation(41)[section] for section in CELLS]))
    assert not doubts("t.zarr", *remedy(message))
    assert not doubts(CELLS + 100 * np.arange(6).reshape(6, 1, 1))


@pytest.mark.parametrize(("dtype", "mark"), [("i2", -1), ("u8", 2**64 - 1), ("f4", -1)])
def test_a_mark_for_unlabelled_voxels_is_no_object(dtype, mark):
    truth = CELLS.astype(dtype)
    truth[:, :10] = mark
    (message,) = doubts(truth)
    assert f"holds {mark}," in message
    truth[:, :10] = 0
    assert not doubts(truth)


def test_images_classes_and_rounded_ids_are_no_labels():
    noise = np.random.default_rng(0).integers(256, size=CELLS.shape)
    assert "an image" in doubts(noise)[0]
    assert "only 2 labels" in doubts(INSIDE + 1)[0]
    assert "float32 rounds" in doubts((CELLS * 2 + 2**24).astype("f4"))[0]
    assert not doubts(CELLS * 2 + 2**24) and not doubts(-CELLS.astype("i4"))


@pytest.mark.parametrize(
    "name",
    [
        *(f"truth3d/{sample}-labels.tif" for sample in ("fib", "snemi", "ovule")),
        "nuclei/labels.tif",
        "isbi2012/labels3d.tif",
        "isbi2012/membranes.tif",
        "vnc/membranes.tif",
    ],
)
def test_real_truth_raises_no_doubt(shared, name):
    flags = ["--membranes"] * ("membranes" in name)
    assert not doubts(shared / name, *flags, labels=shared / name)
