"""Whole processes on one volume: from each kind of store, with --scratch, and in four blocks."""

import argparse
import contextlib
import json
import math
import os
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import zarr

from tests.benchmarks import measuring
from tests.benchmarks.blocks import agreement
from tests.benchmarks.measuring import median, report, require_equal
from tests.helpers import read
from tests.stores.server import serving
from tests.stores.support import bucket_of, write_n5, write_precomputed

CHUNK = (5, 128, 128)


def segment(source, settings, *flags):
    """The seconds and the peak. The labels are in out.zarr."""
    given = ("--offsets", json.dumps(settings["offsets"]), "--values", settings["values"])
    given += ("--strides", ",".join(map(str, settings["strides"])), "--overwrite", "--quiet")
    return measuring.whole_process("-m", "mws_cli", "segment", source, "out.zarr", *given, *flags)


def stores(affinities, settings):
    chunks = (len(affinities), *CHUNK)
    write_n5("data/a.n5", affinities, chunks, {"type": "zstd", "level": 0})
    write_precomputed("data/layer", affinities, chunks)
    with serving("data") as server, bucket_of("data", "a.zarr") as bucket:
        server.delay = 0.05
        sources = {"Zarr": "data/a.zarr", "N5": "data/a.n5", "precomputed": "data/layer"}
        sources |= {
            "Zarr over HTTP, 50 ms": f"{server.url}/a.zarr",
            "Zarr in S3": f"{bucket}/a.zarr",
        }
        runs, expected = {name: [] for name in sources}, {}
        in_blocks = ("--block-shape", f"{affinities.shape[1]},256,{affinities.shape[3]}")
        for flags, (name, source) in product([(), (), (), in_blocks], sources.items()):
            runs[name].append(segment(source, settings, *flags))
            labels = read("out.zarr")
            require_equal(labels, expected.setdefault(flags, labels), f"Zarr's, from {name}")
    seconds = {name: median(results[:3])["seconds"] for name, results in runs.items()}
    rows = [(name, f"{s:.2f}", f"{s / seconds['Zarr']:.2f}×") for name, s in seconds.items()]
    report("Labels equal, whole and in blocks", ("", "seconds", "time"), rows)


def tiled(shape, counts):
    """The volume repeated in the plane, as links to its chunks."""
    name, source = f"tiled-{counts[1]}.zarr", Path("data/a.zarr/c")
    cells = [size // side for size, side in zip(shape[2:], CHUNK[1:], strict=True)]
    larger = (
        *shape[:2],
        *(c * side * n for c, side, n in zip(cells, CHUNK[1:], counts, strict=True)),
    )
    dtype = zarr.open_array(source.parent).dtype
    zarr.create_array(name, shape=larger, chunks=(shape[0], *CHUNK), dtype=dtype)
    for z, y, x in np.ndindex(-(-shape[1] // CHUNK[0]), *np.multiply(cells, counts)):
        (folder := Path(name, f"c/0/{z}/{y}")).mkdir(parents=True, exist_ok=True)
        os.link(source / f"0/{z}/{y % cells[0]}/{x % cells[1]}", folder / str(x))
    return name, larger[1:]


def against_whole(title, source, shape, settings, *flags):
    rows, whole, expected = [], segment(source, settings), read("out.zarr")
    other, labels = segment(source, settings, *flags), read("out.zarr")
    for name, run in (("whole", whole), (flags[0], other)):
        ratio, per_voxel = run["seconds"] / whole["seconds"], run["peak"] / math.prod(shape)
        rows.append((name, f"{run['seconds']:.1f}", f"{ratio:.2f}×", f"{per_voxel:.1f}"))
    same = (
        "equal" if np.array_equal(labels, expected) else f"{agreement(labels, expected):.2%} alike"
    )
    report(f"{title}, {shape}: labels {same}", ("", "seconds", "time", "bytes a voxel"), rows)
    return labels, expected


def scratch(affinities, settings):
    source, shape = tiled(affinities.shape, (2, 5))
    pair = against_whole("Ten times the voxels", source, shape, settings, "--scratch", ".")
    require_equal(*pair, "those without --scratch")


def blocks(affinities, settings):
    source, shape = tiled(affinities.shape, (2, 2))
    block = f"{shape[0]},{shape[1] // 2},{shape[2] // 2}"
    against_whole("Four blocks", source, shape, settings, "--block-shape", block)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    measuring.add_input_arguments(parser)
    parser.add_argument("--cases", default="stores,scratch,blocks", help="default: %(default)s")
    arguments = parser.parse_args()
    affinities, settings = measuring.load_input(arguments)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        zarr.create_array("data/a.zarr", data=affinities, chunks=(len(affinities), *CHUNK))
        for case in (stores, scratch, blocks):
            if case.__name__ in arguments.cases.split(","):
                case(affinities, settings)


if __name__ == "__main__":
    main()
