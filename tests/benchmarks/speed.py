"""Time and memory of mws against an earlier release and bioimage-cpp, each in a process of its own.

The release and this checkout take turns, as a shared machine's speed drifts, and their times are
medians. A peer runs once. Our labels must equal the release's and bioimage-cpp's element for
element. bioimage-cpp has no bias, so beside those rows stands its time on the same values without.
"""

import argparse
import json
import shutil
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
import zarr

from mws_cli.scheduling.cpus import granted_cpus
from tests.benchmarks import graph, measuring
from tests.benchmarks.contenders import as_float
from tests.benchmarks.measuring import report, require_equal
from tests.benchmarks.releases import CHECKOUT, LAST_RELEASE, built
from tests.helpers import read, same_partition

HERE = Path(__file__).resolve().parent
PEER = "bioimage-cpp"
SECONDS_A_ROW = 25  # after which no further round starts


class Bench:
    def __init__(self, folder, settings, threads, repeats, release=LAST_RELEASE, peers=(PEER,)):
        self.folder, self.settings, self.threads, self.repeats = folder, settings, threads, repeats
        self.packages = {"release": built(release), "ours": built(CHECKOUT)}
        self.release, self.peers, self.rows, self.unbiased = release, peers, [], {}

    def race(self, title, run, peers):
        """Prints a row. `run` takes a contender's name, and returns its result and its labels."""
        rounds, end = [], time.perf_counter() + SECONDS_A_ROW
        while len(rounds) < self.repeats and time.perf_counter() < end:
            (old, expected), (new, labels) = run("release"), run("ours")
            require_equal(labels, expected, f"the release's: {title}")
            rounds.append((old, new))
        old, new = map(measuring.median, zip(*rounds, strict=True))
        row = [title, f"{new['seconds']:.3g}", f"{new['peak'] / 1e6:,.0f}"]
        for other in (old, *peers(labels)):
            ratio = other["seconds"] / new["seconds"]
            row += [f"{other['seconds']:.3g}", f"{ratio:.2f}×", f"{other['peak'] / 1e6:,.0f}"]
        self.rows.append(row + [""] * (6 + 3 * len(self.peers) - len(row)))
        print(*row, sep="  ", flush=True)

    def show(self):
        header = ["", "mws, s", "MB"]
        for name in (self.release, *self.peers):
            header += [f"{name}, s", "speed-up", "MB"]
        report(f"threads={self.threads}, labels equal", header, self.rows)

    def call(self, name, source="input.npy", **changes):
        job = {**self.settings, "name": "mws" if name in self.packages else name, **changes}
        job |= {"input": f"{self.folder}/{source}", "output": f"{self.folder}/labels.npy"}
        (self.folder / "job.json").write_text(json.dumps({**job, "threads": self.threads}))
        command = HERE / "contenders.py", self.folder / "job.json"
        result = measuring.whole_process(*command, package=self.packages.get(name))
        return result, np.load(job["output"])

    def libraries(self, title, affinities, **changes):
        np.save(self.folder / "input.npy", affinities)
        run = partial(self.call, **changes)

        def peers(labels):
            for name in self.peers:
                key = name, affinities.shape, affinities.dtype
                if "bias" in changes and key in self.unbiased:
                    yield self.unbiased[key]
                    continue
                result, theirs = run(name)
                if name == PEER and "bias" not in changes:
                    require_equal(labels, theirs, f"{name}'s: {title}")
                if not changes:
                    self.unbiased.setdefault(key, result)
                yield result

        self.race(title, run, peers)

    def graph(self, title, make, edges):
        graph.save_graph(make, edges, self.folder / "graph.npz")
        run = partial(self.call, source="graph.npz")

        def peers(labels):
            for name in self.peers:
                result, theirs = run(name)
                equal = same_partition(labels.astype("u8"), theirs.astype("u8"))
                require_equal(equal, True, f"{name}'s: {title}")
                yield result

        self.race(title, run, peers)

    def command(self, sources, settings):
        out = self.folder / "out"
        command = ["batch", *sources, "--out-dir", out, "--format", "tif"]
        if len(sources) == 1:
            command = ["segment", sources[0], out / sources[0].name]
        command += ["--quiet", "--threads", self.threads, "--offsets", settings["offsets"]]
        return [*command, "--strides", ",".join(map(str, settings["strides"]))]

    def processes(self, title, arrays, ending=".tif", **changes):
        """`mws segment` on one array's file, or `mws batch` on many."""
        settings, out, sources = self.settings | changes, self.folder / "out", []
        for index, array in enumerate(map(as_float, arrays)):
            sources.append(path := self.folder / f"image{index:03}{ending}")
            if ending == ".zarr":
                chunks = (len(array), *(5, 128, 128)[1 - array.ndim :])
                zarr.create_array(path, data=array, chunks=chunks, overwrite=True)
            else:
                tifffile.imwrite(path, array, photometric="minisblack")

        def run(name):
            shutil.rmtree(out, ignore_errors=True)
            out.mkdir()
            command = [HERE / "peer_script.py", json.dumps(settings), out, *sources]
            if name in self.packages:
                command = ["-m", "mws_cli", *self.command(sources, settings)]
            result = measuring.whole_process(*command, package=self.packages.get(name))
            return result, np.stack([read(out / path.name) for path in sources])

        def peers(labels):
            if PEER in self.peers:
                result, theirs = run(PEER)
                require_equal(labels, theirs, f"the script's: {title}")
                yield result

        self.race(title, run, peers)
        return self.command(sources, settings)

    def whole_volume(self, affinities):
        command = self.processes("Zarr to Zarr, whole process", [affinities], ".zarr")
        timed = ["-m", "tests.benchmarks.timed_checks", *command, "--overwrite"]
        runs = [measuring.whole_process(*timed) for _ in range(self.repeats)]
        added = np.median([run["checks"] / (run["seconds"] - run["checks"]) for run in runs])
        print(f"The checks of the data add {added:.1%} to mws segment.")

    def tenfold(self, affinities):
        np.save(self.folder / "input.npy", affinities)
        np.save(self.folder / "large.npy", np.tile(affinities, (2, 5)))
        small = measuring.median([self.call("ours")[0] for _ in range(self.repeats)])
        large = self.call("ours", "large.npy")[0]
        seconds, memory = (large[key] / small[key] for key in ("seconds", "added"))
        print(f"Ten times the voxels: {seconds:.1f}× the time, {memory:.1f}× the added memory.")


def sections(affinities, settings, side, count):
    """So many 2D crops, and the settings for them."""
    offsets, near = np.array(settings["offsets"]), settings["attractive"]
    flat = ~offsets[:, :-2].any(axis=1)
    planes = affinities.reshape(len(affinities), -1, *affinities.shape[-2:])
    room = np.maximum(np.subtract(planes.shape[1:], (1, side, side)), 0)
    corners = np.random.default_rng(0).integers(0, room + 1, (count, 3))
    crops = (planes[flat, z, y : y + side, x : x + side] for z, y, x in corners)
    changes = {"offsets": offsets[flat, -2:].tolist(), "attractive": int(flat[:near].sum())}
    return crops, {**changes, "strides": settings["strides"][-2:]}


def crop(affinities, *shape):
    return affinities[:, *map(slice, shape[1 - affinities.ndim :])]


def make_rows(bench, affinities, edges):
    near = bench.settings["attractive"]
    bias = [-0.4] * near + [-0.7] * (len(affinities) - near)
    volara = {"bias": bias, "noise": 0.001, "random_strides": True}
    eight_bit = partial(measuring.eight_bit, affinities)

    def section(side):
        crops, changes = sections(affinities, bench.settings, side, 1)
        bench.libraries(f"A section of {side} × {side}", next(crops), calls=9, **changes)

    def noise():
        shape = crop(affinities, 12, 250, 250).shape
        bench.libraries("Uniform noise", np.random.default_rng(0).random(shape, "f4"))

    def batch():
        crops, changes = sections(affinities, bench.settings, 256, 500)
        bench.processes("mws batch, 500 sections", crops, **changes)

    return {
        "256": lambda: section(256),
        "512": lambda: section(512),
        "noise": noise,
        "given": lambda: bench.libraries(f"As given, {affinities.dtype}", affinities),
        "uint8": lambda: bench.libraries("As uint8", eight_bit()),
        "bias": lambda: bench.libraries("A bias for each channel", affinities, bias=bias),
        "volara": lambda: bench.libraries("uint8, bias, noise, random", eight_bit(), **volara),
        "near-graph": lambda: bench.graph("Graph of neighbours", graph.neighbourhood_graph, edges),
        "random-graph": lambda: bench.graph("Random graph", graph.random_graph, edges),
        "tiny": lambda: bench.processes("A process on 4 × 64 × 64", [crop(affinities, 4, 64, 64)]),
        "batch": batch,
        "process": lambda: bench.whole_volume(affinities),
        "no-strides": lambda: bench.libraries("No strides", affinities, strides=None),
        "tenfold": lambda: bench.tenfold(affinities),
    }


USUAL = "256,512,noise,given,uint8,bias,volara,near-graph,random-graph,tiny,batch"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    measuring.add_input_arguments(parser)
    parser.add_argument("--release", default=LAST_RELEASE, help="a commit; default: %(default)s")
    parser.add_argument(
        "--rows", default=USUAL, help=f"default: {USUAL}; also process, no-strides, tenfold; or all"
    )
    parser.add_argument("--peers", default=PEER, help=f"none, {PEER} or {PEER},mwatershed")
    parser.add_argument("--threads", type=int, default=granted_cpus())
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--edges", type=int, default=10**7, help="of each graph")
    arguments = parser.parse_args()
    affinities, settings = measuring.load_input(arguments)
    peers = [] if arguments.peers == "none" else arguments.peers.split(",")
    with tempfile.TemporaryDirectory() as folder:
        given = arguments.threads, arguments.repeats, arguments.release, peers
        bench = Bench(Path(folder), settings, *given)
        rows = make_rows(bench, affinities, arguments.edges)
        chosen = list(rows) if arguments.rows == "all" else arguments.rows.split(",")
        if not set(chosen) <= set(rows):
            parser.error(f"the rows are {', '.join(rows)}")
        for name in chosen:
            if settings["values"] == "affinity" or name not in ("tiny", "batch", "process"):
                rows[name]()
        bench.show()


if __name__ == "__main__":
    main()
