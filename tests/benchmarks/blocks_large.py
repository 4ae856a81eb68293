"""Segment and link ever larger volumes in blocks, and work out what 10¹² voxels would take.

    python -m tests.benchmarks.blocks_large [AFFINITIES] [--case CASE] [--shapes Z,Y,X...] [FLAGS]

The volumes are a uint8 copy of the affinities (by default the synthetic example), tiled. Tiles are
hard links to the same chunks, so they take the disk of one. Each step runs in a process of its own,
as it would on a cluster. Other flags go to `mws blocks plan`.
"""

import argparse
import math
import resource
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import zarr

from mws_cli.blocks import STEPS
from mws_cli.blocks.estimates import BYTES_PER_CONTACT, step_bytes
from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import load_plan
from mws_cli.blocks.steps.linking.rounds import parts_of
from mws_cli.blocks.tiling import Tiling, output_chunks
from mws_cli.text.wording import format_bytes
from mws_cli.volumes import open_volume
from tests.benchmarks.blocks import run_mws
from tests.benchmarks.measuring import report, whole_process

CHUNKS = (10, 128, 128)
THREE = "--bias=-0.9 --agglomerate=0.75"
# The channels, the flags and the default shapes.
CASES = {
    "long": (
        None,
        "--strides=1,2,2 --agglomerate=0.5 --block-shape=60,512,512",
        "60,512,1024 60,1024,1024",
    ),
    "three": (3, f"{THREE} --min-size=50 --block-shape=240,256,256", "240,512,512 480,512,512"),
    "auto": (3, "--auto --block-shape=240,256,256", "240,512,512 480,512,512"),
    "unfiltered": (3, f"{THREE} --block-shape=30,256,256", "30,512,512 30,1536,1536"),
}
BYTES_PER_EDGE = 13.3
TERAVOXEL = (10**4,) * 3
WORK_BYTES_PER_VOXEL = {"long": 2.5, "three": 5, "auto": 2.5, "unfiltered": 50}


def write_tiled(source, path, shape, channels):
    with open_volume(source) as volume:
        tile, offsets = volume.read()[:channels], volume.offsets[:channels]
    if tile.dtype != np.uint8:
        tile = np.rint(tile * 255).astype(np.uint8)
    chunks = tuple(map(min, CHUNKS, tile.shape[1:]))
    period = np.array(tile.shape[1:]) // chunks
    box = (slice(None), *map(slice, np.minimum(period * chunks, shape)))
    array = zarr.create_array(
        path,
        shape=(len(tile), *shape),
        chunks=(len(tile), *chunks),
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
    """Its `peak` is that of its largest process."""
    before = cpu_seconds()
    return {
        **whole_process("-m", "mws_cli", "blocks", "run", work, step, "--quiet"),
        "cpu": cpu_seconds() - before,
    }


def check_numbering(plan, segments):
    """Every voxel is labelled, and each new label in C order is the next one, up to `segments`."""
    labels, highest = zarr.open_array(plan.request.output, mode="r"), 0
    for start in range(0, labels.shape[0], labels.chunks[0]):
        for section in labels[start : start + labels.chunks[0]]:
            running = np.maximum(np.maximum.accumulate(section.ravel()), highest)
            assert section.all() and running[0] <= highest + 1 and np.diff(running).max() <= 1
            highest = int(running[-1])
    assert highest == segments


def most_contacts(plan):
    """The most that a task holds in any round but the first."""

    def handed_on(step, task):
        with Ledger(plan, step).read(task) as arrays:
            return len(arrays["contacts"])

    tasks = ((step, task) for step in plan.rounds for task in range(plan.task_count(step)))
    return max(sum(handed_on(*part) for part in parts_of(plan, *task)) for task in tasks)


def measure(source, folder, shape, channels, flags):
    tiled, work = folder / "tiled.zarr", folder / "work"
    write_tiled(source, tiled, shape, channels)
    run_mws("blocks", "plan", tiled, folder / "labels.zarr", "--work", work, *flags)
    plan = load_plan(work)
    costs = {step: run_step(work, step) for step in plan.steps}
    idle = run_step(work, plan.steps[0])  # Starting Python, and looking at the input's files.
    counts, estimates = plan.output.record()["blocks"], step_bytes(plan)
    check_numbering(plan, counts["segments"])
    rows = [
        (s, f"{c['seconds']:.1f}", f"{c['cpu']:.1f}", *map(format_bytes, (c["peak"], estimates[s])))
        for s, c in costs.items()
    ]
    header = ("Step", "Seconds", "CPU seconds", "Largest process", "Estimate")
    report(f"{math.prod(shape):,} voxels in {len(plan.tiling)} blocks: {counts}", header, rows)
    return {
        "tiling": plan.tiling,
        "halo": plan.halo,
        "idle": idle["peak"],
        "cpu": sum(max(cost["cpu"] - idle["cpu"], 0) for cost in costs.values()),
        "peaks": {step: cost["peak"] for step, cost in costs.items()},
        "edges": counts["fragment_edges"],
        "contacts": most_contacts(plan),
        "disk": sum(file.stat().st_size for file in work.rglob("*") if file.is_file()),
    }


def faces(tiling):
    """The area of the faces between blocks."""
    voxels = math.prod(tiling.shape)
    return sum(
        (n - 1) * voxels // size for n, size in zip(tiling.counts, tiling.shape, strict=True)
    )


def read_voxels(tiling, halo):
    sides = zip(tiling.shape, tiling.counts, halo, strict=True)
    return math.prod(size + 2 * margin * (count - 1) for size, count, margin in sides)


def worked_out(smaller, larger, per_edge, per_contact):
    """Time follows the voxels read, and the merge's edges the faces. The contacts of the largest
    round follow the power of the volume that the two largest runs show, but at least its 2/3."""
    tiling = Tiling(TERAVOXEL, larger["tiling"].block_shape)
    few, many, all_ = (math.prod(t.shape) for t in (smaller["tiling"], larger["tiling"], tiling))
    power = math.log(max(larger["contacts"], 1) / max(smaller["contacts"], 1)) / math.log(
        many / few
    )
    power = min(max(power, 2 / 3), 1)
    if (more := larger["edges"] - smaller["edges"]) > 5e6:  # Enough to show their own cost.
        per_edge = (larger["peaks"]["merge"] - smaller["peaks"]["merge"]) / more
    edges = larger["edges"] * faces(tiling) / faces(larger["tiling"])
    contacts = larger["contacts"] * (all_ / many) ** power
    read, all_read = (read_voxels(t, larger["halo"]) for t in (larger["tiling"], tiling))
    return [
        ("CPU hours", f"{larger['cpu'] / 3600 * all_read / read:.0f}"),
        (
            f"merge, with {edges:.2g} edges of {per_edge:.1f} bytes",
            format_bytes(larger["peaks"]["merge"] + per_edge * edges),
        ),
        (
            f"The largest round, with {contacts:.2g} contacts (power {power:.2f})",
            format_bytes(larger["idle"] + per_contact * contacts),
        ),
        ("Work folder", format_bytes(larger["disk"] * all_ / many)),
        ("Output chunks", f"{len(Tiling(TERAVOXEL, output_chunks(tiling))):,}"),
    ]


def merge_bytes_per_edge(folder):
    """The slope of the merge step's memory, between two jobs on noise with every fragment open.

    A large volume's own graph is too small to stand out from the buffers of the sort.
    """
    noise, points = folder / "noise.npy", []
    np.save(noise, np.random.default_rng(0).integers(0, 256, (17, 40, 256, 256), np.uint8))
    flags = ("--offsets=isbi", "--strides=1,2,2", "--block-shape=1,256,256", "--halo=0,0,0")
    for depth in (12, 40):
        work, output = folder / f"noise{depth}", folder / f"noise{depth}.zarr"
        run_mws("blocks", "plan", noise, output, "--work", work, f"--roi=:{depth},:,:", *flags)
        peak = [run_step(work, step) for step in STEPS[:3]][-1]["peak"]
        with Ledger(load_plan(work), "merge").read(0) as arrays:
            edges, fragments = int(arrays["fragment_edges"]), int(arrays["open_fragments"])
        print(f"{format_bytes(peak)} for {edges:,} edges between {fragments:,} fragments")
        points.append((edges, peak))
    (few, low), (many, high) = points
    return (high - low) / (many - few)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("affinities", nargs="?")
    parser.add_argument(
        "--case", choices=[*CASES, "merge"], default="three", help="merge: its bytes an edge"
    )
    parser.add_argument("--shapes", nargs="+", help="in ascending size")
    parser.add_argument(
        "--bytes-an-edge", type=float, default=BYTES_PER_EDGE, help="as --case merge gives"
    )
    given, more = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as name:
        if given.case == "merge":
            print(f"{merge_bytes_per_edge(Path(name)):.1f} bytes an edge")
            return
        if given.affinities is None:
            run_mws("example", name)
        source, runs = given.affinities or Path(name, "affinities.zarr"), []
        channels, flags, shapes = CASES[given.case]
        for text in given.shapes or shapes.split():
            shape = tuple(map(int, text.split(",")))
            needed = math.prod(shape) * WORK_BYTES_PER_VOXEL[given.case]
            if needed > shutil.disk_usage(name).free:
                sys.exit(f"{text} needs about {format_bytes(needed)} in {name}. Set TMPDIR.")
            with tempfile.TemporaryDirectory(dir=name) as folder:
                runs.append(measure(source, Path(folder), shape, channels, [*flags.split(), *more]))

    rows = [
        (
            f"{(voxels := math.prod(run['tiling'].shape)):.3g}",
            f"{run['cpu'] / voxels * 1e9:.0f}",
            format_bytes(max(run["peaks"].values())),
            max(run["peaks"], key=run["peaks"].get),
            f"{run['edges']:,}",
            f"{run['contacts']:,}",
            format_bytes(run["disk"]),
        )
        for run in runs
    ]
    header = (
        "Voxels",
        "CPU ns a voxel",
        "Largest process",
        "In",
        "Merge's edges",
        "Contacts in a round",
        "Work folder",
    )
    report("Run, without the start of each step's first process", header, rows)
    if len(runs) > 1:
        rows = worked_out(*runs[-2:], given.bytes_an_edge, BYTES_PER_CONTACT)
        report("Worked out for a cube of 10¹² voxels", ("", ""), rows)


if __name__ == "__main__":
    main()
