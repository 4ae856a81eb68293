"""Time and memory of mws against bioimage-cpp and mwatershed, each in a process of its own.

Our labels must equal bioimage-cpp's element for element. Our time is the median of several runs,
half of them before the peer's run and half after, as a shared machine's speed drifts.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import zarr

from mws_cli.scheduling.cpus import granted_cpus
from tests.benchmarks import measuring
from tests.benchmarks.contenders import as_float
from tests.benchmarks.measuring import report, require_equal

CASES = ("given", "process", "no-strides", "uint8", "noise", "tenfold")


class Bench:
    def __init__(self, folder, settings, threads, repeats):
        self.folder, self.settings, self.threads, self.repeats = folder, settings, threads, repeats

    def call(self, name, threads=1, source="input", **changes):
        job = {**self.settings, **changes, "name": name, "threads": threads}
        job |= {
            "input": f"{self.folder}/{source}.npy",
            "output": f"{self.folder}/{name}{threads}.npy",
        }
        (self.folder / "job.json").write_text(json.dumps(job))
        return measuring.python("-m", "tests.benchmarks.contenders", self.folder / "job.json")

    def around(self, ours, theirs):
        """The median result of each of our runs, and the one result of the peer's."""
        rounds = [[run() for run in ours] for _ in range(self.repeats // 2)]
        peer = theirs()
        rounds += [[run() for run in ours] for _ in range(self.repeats - len(rounds))]
        return [measuring.median(runs) for runs in zip(*rounds, strict=True)], peer

    def libraries(self, title, affinities, with_mwatershed=False, **changes):
        np.save(self.folder / "input.npy", affinities)
        counts = sorted({1, self.threads})
        ours, peer = self.around(
            [lambda n=n: self.call("mws", n, **changes) for n in counts],
            lambda: self.call("bioimage-cpp", **changes),
        )
        expected = np.load(self.folder / "bioimage-cpp1.npy")
        for n in counts:
            require_equal(np.load(self.folder / f"mws{n}.npy"), expected, "bioimage-cpp's")
        results = {f"mws, threads={n}": result for n, result in zip(counts, ours, strict=True)}
        results["bioimage-cpp"] = peer
        if with_mwatershed:
            results["mwatershed"] = self.call("mwatershed", **changes)
        shape = f"{affinities.shape} {affinities.dtype}"
        compare(f"{title}: {shape}, {expected.max():,} segments, labels equal", results, peer)

    def processes(self, affinities):
        source, settings = self.folder / "input.zarr", self.settings
        chunks = (len(affinities), *(5, 128, 128)[1 - affinities.ndim :])
        zarr.create_array(source, data=as_float(affinities), chunks=chunks)
        command = ["-m", "mws_cli", "segment", source, self.folder / "ours.zarr", "--overwrite"]
        command += ["--quiet", "--threads", self.threads, "--offsets", settings["offsets"]]
        command += ["--strides", ",".join(map(str, settings["strides"]))]
        script = ["-m", "tests.benchmarks.peer_script", source, self.folder / "theirs.zarr"]
        (ours,), peer = self.around(
            [lambda: measuring.whole_process(*command)],
            lambda: measuring.whole_process(*script, json.dumps(settings)),
        )
        labels = (
            zarr.open_array(self.folder / f"{n}.zarr", mode="r")[:] for n in ("ours", "theirs")
        )
        require_equal(*labels, "the script's")
        results = {f"mws segment, threads={self.threads}": ours, "script with bioimage-cpp": peer}
        compare("Zarr to Zarr, whole process: labels equal", results, peer)
        timed = ["-m", "tests.benchmarks.timed_checks", *command[2:]]
        runs = [measuring.whole_process(*timed) for _ in range(self.repeats)]
        added = np.median([run["checks"] / (run["seconds"] - run["checks"]) for run in runs])
        print(f"The checks of the data add {added:.1%} to mws segment.")

    def tenfold(self, affinities):
        np.save(self.folder / "input.npy", affinities)
        np.save(self.folder / "large.npy", np.tile(affinities, (2, 5)))
        (small,), large = self.around(
            [lambda: self.call("mws", self.threads)],
            lambda: self.call("mws", self.threads, "large"),
        )
        rows = [
            (name, f"{r['seconds']:.2f}", f"{r['seconds'] / small['seconds']:.1f}×",
             f"{r['added'] / 1e6:,.0f}", f"{r['added'] / small['added']:.1f}×")
            for name, r in (("as given", small), ("tiled 2 × 5", large))
        ]  # fmt: skip
        header = ("", "seconds", "growth", "MB beside the input", "growth")
        report(f"Ten times the voxels, threads={self.threads}", header, rows)


def compare(title, results, peer):
    rows = [
        (name, f"{r['seconds']:.2f}", f"{peer['seconds'] / r['seconds']:.1f}×",
         f"{r['peak'] / 1e6:,.0f}", f"{r['peak'] / peer['peak']:.2f}")
        for name, r in results.items()
    ]  # fmt: skip
    report(title, ("", "seconds", "speed", "peak MB", "memory"), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    measuring.add_input_arguments(parser)
    parser.add_argument("--cases", default="given,process", help=f"all, or of: {','.join(CASES)}")
    parser.add_argument("--threads", type=int, default=granted_cpus())
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    cases = CASES if arguments.cases == "all" else arguments.cases.split(",")
    if not set(cases) <= set(CASES):
        parser.error(f"the cases are {', '.join(CASES)}")
    affinities, settings = measuring.load_input(arguments)
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), settings, arguments.threads, arguments.repeats)
        if "given" in cases:
            bench.libraries(f"Strides {settings['strides']}", affinities, with_mwatershed=True)
        if "process" in cases and settings["values"] == "affinity":
            bench.processes(affinities)
        if "no-strides" in cases:
            bench.libraries("No strides", affinities, strides=None)
        if "uint8" in cases:
            bench.libraries("8 bits", measuring.eight_bit(affinities))
        if "noise" in cases:
            bench.libraries(
                "Uniform noise", np.random.default_rng(0).random(affinities.shape, "f4")
            )
        if "tenfold" in cases:
            bench.tenfold(affinities)


if __name__ == "__main__":
    main()
