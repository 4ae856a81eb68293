"""How the time grows: with the edges of real data, and on inputs chosen to be hard.

`edges` plots time per edge against the number of edges, as the paper does, and gives the share of
the time that more threads cannot shorten. `hard` times each hard input at three sizes. `huge`
segments over 2^32 elements of uint8 and checks every label; it needs about 10 GB.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from mws_cli.core.grid import Grid
from mws_cli.core.stages import segment_grid
from mws_cli.options.declarations import Parameters
from mws_cli.options.offsets import preset
from tests.benchmarks import measuring
from tests.benchmarks.measuring import report

ISBI = Parameters(preset("isbi"), strides=(1, 2, 2))


def timed(affinities, parameters, repeats=3, seeds=None):
    """The median of some one-thread runs."""

    def once():
        start = time.perf_counter()
        with Grid(affinities.shape[1:], affinities.dtype, parameters) as grid:
            grid.load_array(affinities)
            loaded = time.perf_counter()
            result = segment_grid(grid, seeds)
            end = time.perf_counter()
            sequential = end - loaded - result.parallel_seconds
            return {
                "seconds": end - start,
                "edges": grid.edges,
                "sequential": sequential,
                **vars(result),
            }

    return measuring.median([once() for _ in range(repeats)])


def edges(affinities, parameters, picture):
    from matplotlib.figure import Figure

    results = []
    for share in 2.0 ** -np.arange(4, -0.5, -0.5):
        height, width = (max(round(n * share), 1) for n in affinities.shape[-2:])
        results.append(timed(affinities[..., :height, :width], parameters))
    rows = [
        (f"{r['edges']:,}", f"{r['seconds']:.3f}", f"{r['seconds'] / r['edges'] * 1e9:.0f}",
         f"{r['sequential'] / r['seconds']:.0%}")
        for r in results
    ]  # fmt: skip
    report("Crops, one thread", ("edges", "seconds", "ns an edge", "sequential"), rows)
    figure = Figure(figsize=(6, 3.5), layout="constrained")
    axes = figure.subplots()
    counts = np.array([r["edges"] for r in results])
    axes.semilogx(counts, [r["seconds"] for r in results] / counts * 1e9, "o-")
    axes.set(xlabel="edges", ylabel="ns an edge, one thread", ylim=(0, None))
    picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(picture, dpi=120)
    print(f"Plotted in {picture}")


def seeded(affinities, parameters):
    rng, rows = np.random.default_rng(0), []
    for count in (0, 10, min(10**6, affinities[0].size // 2)):
        seeds = np.zeros(affinities.shape[1:], np.uint64)
        seeds.flat[rng.choice(seeds.size, count, replace=False)] = rng.integers(1, 2**62, count)
        result = timed(affinities, parameters, seeds=seeds if count else None)
        rows.append((f"{count:,}", f"{result['seconds']:.2f}"))
    report("Seeds at random voxels, one thread", ("seeds", "seconds"), rows)


def cube(voxels):
    side = round((voxels / 16) ** 0.5)
    return (17, 16, side, side)


def checkerboard(voxels):
    return np.broadcast_to(np.indices(cube(voxels)[1:]).sum(axis=0) % 2, cube(voxels)).astype("f4")


def hub(voxels):
    """Half of the voxels form one cluster. Each of the others excludes it, and is drawn to it."""
    affinities = np.random.default_rng(0).random((3, 2, voxels // 2), "f4") * 0.4
    affinities[0, 0] += 0.6
    return affinities, Parameters(((0, -1), (-1, 0), (-1, -2)))


HARD = {
    "constant 0.5": lambda n: (np.full(cube(n), 0.5, "f4"), ISBI),
    "constant 0.3": lambda n: (np.full(cube(n), 0.3, "f4"), ISBI),
    "all zeros": lambda n: (np.zeros(cube(n), "u1"), ISBI),
    "all ones": lambda n: (np.ones(cube(n), "f4"), ISBI),
    "checkerboard": lambda n: (checkerboard(n), ISBI),
    "one cluster, many partners": hub,
    "1 × 1 × N noise": lambda n: (np.random.default_rng(0).random((17, 1, 1, n), "f4"), ISBI),
    "N × 1 × 1 noise": lambda n: (
        np.random.default_rng(0).random((2, n, 1, 1), "f4"),
        Parameters(((-1, 0, 0), (-5, 0, 0))),
    ),
}


def hard():
    sizes, rows = (2**18, 2**20, 2**22), []
    for name, make in HARD.items():
        results = [timed(*make(size), repeats=1) for size in sizes]
        rows.append((name, *(f"{r['seconds'] / r['labels'].size * 1e9:.0f}" for r in results)))
    report("Hard inputs, one thread: ns a voxel", ("voxels", *map("{:,}".format, sizes)), rows)


def huge(affinities, parameters):
    """Copies of the volume, with masked sections between them, must each get its labels."""
    tile, offsets = measuring.eight_bit(affinities), np.array(parameters.offsets)
    one = timed(tile, parameters, repeats=1)
    depth, step = tile.shape[1], parameters.strides[0]
    period = -(-(depth + np.abs(offsets[:, 0]).max()) // step) * step
    starts = range(0, 2**32 // tile[:, 0].size + 1, period)
    shape = (len(starts) * int(period), *tile.shape[2:])
    with tempfile.TemporaryDirectory() as folder:
        source, mask, output = (Path(folder, f"{name}.npy") for name in ("in", "mask", "out"))
        values = np.lib.format.open_memmap(source, "w+", "u1", (len(tile), *shape))
        keep = np.lib.format.open_memmap(mask, "w+", "u1", shape)
        for z in starts:
            values[:, z : z + depth], keep[z : z + depth] = tile, 1
        values.flush()
        result = measuring.whole_process(
            "-m", "mws_cli", "segment", source, output, "--mask", mask, "--quiet",
            "--offsets", offsets.tolist(), "--values", parameters.values,
            "--strides", ",".join(map(str, parameters.strides)),
        )  # fmt: skip
        labels = np.load(output, mmap_mode="r")
        for copy, z in enumerate(starts):
            expected = one["labels"] + copy * one["segments"]
            measuring.require_equal(labels[z : z + depth], expected, "those of one copy")
            measuring.require_equal(labels[z + depth : z + period].any(), False, "the mask")
    row = (
        f"{values.size:,}",
        f"{keep.size:,}",
        f"{result['seconds']:.0f}",
        f"{result['peak'] / 1e9:.1f}",
    )
    report("One huge volume: labels right", ("elements", "voxels", "seconds", "peak GB"), [row])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    measuring.add_input_arguments(parser)
    parser.add_argument("--cases", default="edges,seeds,hard", help="of: edges,seeds,hard,huge")
    parser.add_argument("--plot", type=Path, default=Path("build/scaling.png"))
    arguments = parser.parse_args()
    affinities, settings = measuring.load_input(arguments)
    offsets, strides = tuple(map(tuple, settings["offsets"])), tuple(settings["strides"])
    parameters = Parameters(offsets, settings["values"], strides=strides)
    cases = {
        "edges": lambda: edges(affinities, parameters, arguments.plot),
        "seeds": lambda: seeded(affinities, parameters),
        "hard": hard,
        "huge": lambda: huge(affinities, parameters),
    }
    if not set(arguments.cases.split(",")) <= set(cases):
        parser.error(f"the cases are {', '.join(cases)}")
    for case in arguments.cases.split(","):
        cases[case]()


if __name__ == "__main__":
    main()
