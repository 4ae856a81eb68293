"""What grows with the volume, and what does not."""

import json
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import zarr

from mws_cli.blocks import sorting
from mws_cli.blocks.plan import load_plan
from mws_cli.blocks.steps.write import create_output
from mws_cli.blocks.tasks import run_task
from tests.helpers import OFFSETS, affinities_of, succeeds


def test_a_block_task_allocates_no_more_in_a_volume_of_a_trillion_voxels(tmp_path):
    peaks = []
    for side in (64, 10_000):
        source, work = tmp_path / f"{side}.zarr", tmp_path / f"work{side}"
        shape, chunks = (len(OFFSETS), side, side, side), (len(OFFSETS), 32, 32, 32)
        zarr.create_array(source, shape=shape, chunks=chunks, dtype="u1", fill_value=255)
        flags = ("--offsets", json.dumps(OFFSETS), "--block-shape", "32,32,32", "--work", work)
        succeeds("blocks", "plan", source, tmp_path / "labels.zarr", *flags)
        plan = load_plan(work)
        for neighbour in list(plan.tiling.meeting((slice(0, 64),) * 3))[1:]:
            run_task(plan, "fragments", neighbour, 1)
        tracemalloc.start()
        errors = [run_task(plan, step, 0, 1).error for step in ("fragments", "edges")]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert errors == [None, None]
    assert peaks[1] < 1.5 * peaks[0]


def test_only_the_segments_at_a_face_reach_the_merge(tmp_path):
    rows = np.broadcast_to(np.arange(1, 41)[:, np.newaxis], (1, 40, 8))
    np.save(tmp_path / "a.npy", affinities_of(rows))
    flags = ("--offsets", json.dumps(OFFSETS), "--bias=-0.5", "--block-shape", "1,20,8")
    printed = succeeds("segment", tmp_path / "a.npy", tmp_path / "b.zarr", *flags, "--report=-").out
    report = json.loads(printed)
    assert (report["segments"], report["blocks"]["open_fragments"]) == (40, 2)


def strip(folder, blocks, side, *flags):
    """The plan for a row of equal blocks of noise, which has a fragment for every few voxels."""
    tile = np.random.default_rng(0).integers(0, 256, (3, side, side, 6), np.uint8)
    source, work = folder / f"{blocks}.zarr", folder / f"work{blocks}"
    zarr.create_array(source, data=np.tile(tile, blocks), chunks=tile.shape)
    flags += ("--offsets=nearest", "--axes=czyx", "--bias=-0.8", f"--block-shape={side},{side},6")
    said = succeeds("blocks", "plan", source, folder / f"l{blocks}.zarr", "--work", work, *flags)
    return load_plan(work), said.err


def bytes_read():
    return int(re.search(r"rchar: (\d+)", Path("/proc/self/io").read_text())[1])


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="the system counts no bytes read")
def test_no_task_of_many_reads_more_in_a_larger_volume(tmp_path):
    most = []
    for blocks in (2, 8, 32):  # The first run imports what the tasks need.
        (plan, _), found = strip(tmp_path, blocks, 12, "--agglomerate=0.5"), {}
        for step in plan.steps:
            if step == "write":
                create_output(plan)
            for task in range(plan.task_count(step)):
                before = bytes_read()
                assert run_task(plan, step, task, 1).error is None
                found[step] = max(found.get(step, 0), bytes_read() - before)
        most.append(found)
    _, small, large = most
    for step in ("fragments", "edges", "contacts", "link-1", "link-2", "write"):
        assert large[step] < 1.05 * small[step], step
    # A later round reads the faces of two regions, though up to 16 times as much lies between.
    assert max(large[step] for step in list(plan.rounds)[2:]) < 2 * small["link-2"]
    assert large["linkage"] > 3 * small["linkage"]


def test_the_merge_holds_no_array_of_its_edges(tmp_path, monkeypatch):
    monkeypatch.setattr(sorting, "RUN_BYTES", 1 << 16)
    monkeypatch.setattr(sorting, "_MARKS", 32)
    peaks, edges = [], []
    for blocks in (4, 12):
        plan, _ = strip(tmp_path, blocks, 48)
        for step in ("fragments", "edges"):
            succeeds("blocks", "run", plan.folder, step)
        tracemalloc.start()
        assert run_task(plan, "merge", 0, 1).error is None
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        succeeds("blocks", "run", plan.folder)
        edges.append(plan.output.record()["blocks"]["fragment_edges"])
    assert peaks[1] - peaks[0] < 10 * (edges[1] - edges[0])


def test_the_plan_gives_the_memory_of_each_step(tmp_path):
    plan, said = strip(tmp_path, 4, 12, "--agglomerate=auto")
    rows = re.findall(r"^\W*([a-z][\w-]+)\W+(\d+)\W+[\d.]+ [MG]i?B", said, re.MULTILINE)
    assert rows == [(step, str(plan.task_count(step))) for step in plan.steps]
