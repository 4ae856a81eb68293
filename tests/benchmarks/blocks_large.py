"""Segment a volume of 10⁹ voxels in blocks, and size larger jobs from what that cost.

    python -m tests.benchmarks.blocks_large [AFFINITIES] [--shape Z,Y,X] [FLAGS...]

The volume is a uint8 copy of the affinities (by default the synthetic example), tiled. Tiles are
hard links to the same chunks, so it takes the disk of one tile. Each step runs in a process of its
own, as it would on a cluster. Other flags go to `mws blocks plan`.
"""

import argparse
import itertools
import json
import math
import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
import zarr

from mws_cli.blocks import STEPS
from mws_cli.blocks.plan import load_plan
from mws_cli.blocks.tiling import Tiling, output_chunks
from mws_cli.commands.display import show_table
from mws_cli.text.wording import format_bytes
from mws_cli.volumes import open_volume
from tests.benchmarks.blocks import run_mws

CHUNKS = (6, 64, 64)


def write_tiled(source, path, shape):
    with open_volume(source) as volume:
        tile, offsets = volume.read(), volume.offsets
    if tile.dtype != np.uint8:
        tile = np.rint(tile * 255).astype(np.uint8)
    period = np.array(tile.shape[1:]) // CHUNKS
    box = (slice(None), *map(slice, np.minimum(period * CHUNKS, shape)))
    array = zarr.create_array(
        path,
        shape=(len(tile), *shape),
        chunks=(len(tile), *CHUNKS),
        dtype="u1",
        attributes={"offsets": offsets},
        config={"write_empty_chunks": True},
    )
    array[box] = tile[box]
    for place in np.ndindex(array.cdata_shape[1:]):
        chunk, original = (path.joinpath("c/0", *map(str, p)) for p in (place, place % period))
        if chunk != original:
            chunk.parent.mkdir(parents=True, exist_ok=True)
            chunk.hardlink_to(original)


def cpu_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run_step(work, step):
    before = cpu_seconds()
    report = json.loads(run_mws("blocks", "run", work, step, "--report=-"))
    return {**report["steps"][step], "cpu_seconds": cpu_seconds() - before}


def check_numbering(plan, segments):
    """Every voxel is labelled, and each new label in C order is the next one, up to `segments`."""
    labels, highest = zarr.open_array(plan.request.output, mode="r"), 0
    for start in range(0, labels.shape[0], labels.chunks[0]):
        for section in labels[start : start + labels.chunks[0]]:
            running = np.maximum(np.maximum.accumulate(section.ravel()), highest)
            assert section.all() and running[0] <= highest + 1 and np.diff(running).max() <= 1
            highest = int(running[-1])
    assert highest == segments


def face_voxels(tiling):
    """The area of the faces between blocks."""
    voxels = math.prod(tiling.shape)
    return sum(
        (n - 1) * voxels // size for n, size in zip(tiling.counts, tiling.shape, strict=True)
    )


def sizing(plan, costs, counts, per_edge):
    """Cubes of 10⁹ to 10¹² voxels, with costs in proportion to those measured."""

    def read_voxels(tiling):
        sides = zip(tiling.shape, tiling.counts, plan.halo, strict=True)
        return math.prod(size + 2 * halo * (count - 1) for size, count, halo in sides)

    for power, scale in itertools.product(range(9, 13), (1, 2)):
        side = round(10 ** (power / 3))
        tiling = Tiling((side,) * 3, tuple(min(scale * n, side) for n in plan.block_shape))
        growth = dict.fromkeys(STEPS, side**3 / math.prod(plan.shape))
        growth["fragments"] = read_voxels(tiling) / read_voxels(plan.tiling)
        faces = face_voxels(tiling) / face_voxels(plan.tiling)
        hours = sum(costs[step]["cpu_seconds"] * growth[step] for step in STEPS) / 3600
        edges = counts["fragment_edges"] * faces
        merge = costs["merge"]["largest_process_bytes"] + per_edge * (
            edges - counts["fragment_edges"]
        )
        chunks = len(Tiling(tiling.shape, output_chunks(tiling)))
        yield (
            f"10^{power}",
            ",".join(map(str, tiling.block_shape)),
            f"{hours:.3g}",
            f"{edges:.2g}",
            format_bytes(merge),
            f"{3 * len(tiling):,}",
            f"{chunks:,}",
        )


def merge_bytes_per_edge(folder):
    """The slope of the merge step's memory, between two jobs on noise with every fragment open.

    The large volume's own graph is too small to stand out from the interpreter's memory.
    """
    noise, points = folder / "noise.npy", []
    np.save(noise, np.random.default_rng(0).integers(0, 256, (17, 24, 256, 256), np.uint8))
    flags = ("--offsets=isbi", "--strides=1,2,2", "--block-shape=1,256,256", "--halo=0,0,0")
    for depth in (6, 24):
        work, output = folder / f"noise{depth}", folder / f"noise{depth}.zarr"
        run_mws("blocks", "plan", noise, output, "--work", work, f"--roi=:{depth},:,:", *flags)
        peak = [run_step(work, step) for step in STEPS][2]["largest_process_bytes"]
        points.append((load_plan(work).output.record()["blocks"]["fragment_edges"], peak))
    (few, low), (many, high) = points
    print(f"Merge: {format_bytes(low)} for {few:,} edges, {format_bytes(high)} for {many:,}.")
    return (high - low) / (many - few)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("affinities", nargs="?")
    parser.add_argument("--shape", default="240,2048,2048")
    parser.add_argument("--block-shape", default="60,512,512")
    given, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tiled, work = folder / "tiled.zarr", folder / "work"
        if given.affinities is None:
            run_mws("example", folder)
        shape = tuple(map(int, given.shape.split(",")))
        write_tiled(given.affinities or folder / "affinities.zarr", tiled, shape)
        flags += ["--work", work, "--block-shape", given.block_shape]
        run_mws("blocks", "plan", tiled, folder / "labels.zarr", *flags)
        costs, plan = {step: run_step(work, step) for step in STEPS}, load_plan(work)
        counts = plan.output.record()["blocks"]
        check_numbering(plan, counts["segments"])
        per_edge = merge_bytes_per_edge(folder)
        disk = sum(file.stat().st_size for file in work.rglob("*") if file.is_file())

    print(f"{math.prod(shape):,} voxels in {len(plan.tiling)} blocks: {counts}")
    print(f"Work folder: {format_bytes(disk)}. Estimate a task: {format_bytes(plan.task_bytes)}.")
    rows = [
        (
            s,
            f"{c['seconds']:.1f}",
            f"{c['cpu_seconds']:.1f}",
            format_bytes(c["largest_process_bytes"]),
        )
        for s, c in costs.items()
    ]
    show_table(rows, ("Step", "Seconds", "CPU seconds", "Largest process"), sys.stdout)
    header = ("Voxels", "Block", "CPU hours", "Edges", "Merge memory", "Work files", "Output files")
    show_table(list(sizing(plan, costs, counts, per_edge)), header, sys.stdout)


if __name__ == "__main__":
    main()
