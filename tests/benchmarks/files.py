"""Whole processes: from each kind of store, with --scratch, in four blocks, and on a tiny file."""

import argparse
import contextlib
import json
import math
import os
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import zarr

from mws_cli.volumes.boxes import box_at
from tests.benchmarks import measuring
from tests.benchmarks.blocks import agreement
from tests.benchmarks.measuring import median, report, require_equal
from tests.helpers import read
from tests.stores.server import serving
from tests.stores.support import bucket_of, write_n5, write_precomputed

CHUNK = (5, 128, 128)


def segment(source, settings, *flags, python=sys.executable):
    """The seconds and the peak. The labels are in out.zarr."""
    given = ("--offsets", json.dumps(settings["offsets"]), "--values", settings["values"])
    given += ("--strides", ",".join(map(str, settings["strides"])), "--overwrite", "--quiet")
    command = ("-m", "mws_cli", "segment", source, "out.zarr", *given, *flags)
    return measuring.whole_process(*command, executable=python)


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


def tiled(name, counts):
    """An array of data/ repeated along z, y and x, as links to its chunks."""
    source, target = Path(f"data/{name}.zarr"), Path(f"{name}-{'x'.join(map(str, counts))}.zarr")
    array = zarr.open_array(source)
    cells = np.floor_divide(array.shape, array.chunks)
    more = cells * (1, *counts)[-array.ndim :]
    shape = tuple((more * array.chunks).tolist())
    zarr.create_array(target, shape=shape, chunks=array.chunks, dtype=array.dtype)
    for index in np.ndindex(*more):
        link = target.joinpath("c", *map(str, index))
        link.parent.mkdir(parents=True, exist_ok=True)
        os.link(source.joinpath("c", *map(str, index % cells)), link)
    return target, shape[-3:]


def against_whole(title, source, shape, settings, *flags, repeats=1):
    rows, wholes, others = [], [], []
    for _ in range(repeats):
        wholes.append(segment(source, settings))
        expected = read("out.zarr")
        others.append(segment(source, settings, *flags))
    whole, other, labels = median(wholes), median(others), read("out.zarr")
    for name, run in (("whole", whole), (flags[0], other)):
        ratio, per_voxel = run["seconds"] / whole["seconds"], run["peak"] / math.prod(shape)
        rows.append((name, f"{run['seconds']:.1f}", f"{ratio:.2f}×", f"{per_voxel:.1f}"))
    same = (
        "equal" if np.array_equal(labels, expected) else f"{agreement(labels, expected):.2%} alike"
    )
    report(f"{title}, {shape}: labels {same}", ("", "seconds", "time", "bytes a voxel"), rows)
    return labels, expected


def scratch(affinities, settings):
    source, shape = tiled("a", (1, 2, 5))
    pair = against_whole("Ten times the voxels", source, shape, settings, "--scratch", ".")
    require_equal(*pair, "those without --scratch")


def blocks(affinities, settings):
    source, shape = tiled("a", (1, 2, 2))
    block = f"{shape[0]},{shape[1] // 2},{shape[2] // 2}"
    against_whole("Four blocks", source, shape, settings, "--block-shape", block, repeats=5)


def billion(affinities, settings):
    """Copies whose last sections are masked, so that no edge joins them, must each get the labels
    that one gets alone, in memory."""
    keep = np.ones(affinities.shape[1:], "u1")
    keep[-max(abs(offset[0]) for offset in settings["offsets"]) :] = 0
    zarr.create_array("data/mask.zarr", data=keep, chunks=CHUNK)
    segment("data/a.zarr", settings, "--mask", "data/mask.zarr")
    one, copies = read("out.zarr"), -(-(10**9) // np.count_nonzero(keep))
    (source, shape), (mask, _) = (tiled(name, (copies, 1, 1)) for name in ("a", "mask"))
    run = segment(source, settings, "--mask", mask, "--scratch", ".")
    labels = zarr.open_array("out.zarr")
    for copy in range(copies):
        own = labels[copy * len(one) : (copy + 1) * len(one)]
        require_equal(own, (one + copy * one.max()) * keep, "those of one copy")
    voxels = math.prod(shape)
    row = (f"{voxels:,}", f"{run['seconds']:.0f}", f"{run['peak'] / voxels:.1f}")
    report(f"{copies} copies: labels right", ("voxels", "seconds", "bytes a voxel"), [row])


def tiny(affinities, settings, pythons):
    """Crops of 4 × 64 × 64 along the diagonal, as the checks take longer on some."""
    runs = []
    for corner in np.linspace(0, np.subtract(affinities.shape[1:], (4, 64, 64)), 15, dtype=int):
        crop = affinities[:, *box_at(corner, (4, 64, 64))]
        zarr.create_array("tiny.zarr", data=crop, overwrite=True)
        runs.append([segment("tiny.zarr", settings, python=p) for p in pythons])
    ours, theirs = (median(column)["seconds"] for column in zip(*runs, strict=True))
    row = (f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}×")
    report("A tiny Zarr", ("seconds, first", "second", "time"), [row])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    measuring.add_input_arguments(parser)
    parser.add_argument(
        "--cases", default="stores,scratch,blocks", help="default: %(default)s; also: billion"
    )
    parser.add_argument(
        "--tiny", nargs=2, type=Path, metavar="PYTHON", help="compare two installs on tiny files"
    )
    arguments = parser.parse_args()
    affinities, settings = measuring.load_input(arguments)
    pythons = [python.absolute() for python in arguments.tiny or ()]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        zarr.create_array("data/a.zarr", data=affinities, chunks=(len(affinities), *CHUNK))
        for case in (stores, scratch, blocks, billion):
            if case.__name__ in arguments.cases.split(","):
                case(affinities, settings)
        if pythons:
            tiny(affinities, settings, pythons)


if __name__ == "__main__":
    main()
