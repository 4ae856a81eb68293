"""What grows with the volume, and what does not."""

import json
import tracemalloc

import numpy as np
import zarr

from mws_cli.blocks.plan import load_plan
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
