"""Tuned labels against plain ones and waterz's, nuclei, and classes, all through the commands.

Parameters are chosen on the first half of the scored sections; figures are for the second half.
"""

import argparse
import contextlib
import json
import tempfile
from pathlib import Path

import numpy as np
import tifffile
import zarr

from mws_cli.core.grid import Segments
from mws_cli.core.native import Run
from mws_cli.evaluation.membranes import cells_between
from mws_cli.evaluation.scores import count_overlaps, score_overlaps
from mws_cli.options.declarations import Parameters, as_flags
from mws_cli.options.offsets import preset
from mws_cli.options.resolution import SPARSE_OBJECTS, THREE_CHANNELS
from tests.benchmarks.measuring import median, report, whole_process
from tests.benchmarks.speed import Bench
from tests.core.grids import NEAREST, load
from tests.helpers import read, succeeds

CASES = ("three", "full", "nuclei", "classes", "cost")


def timed(*arguments):
    return whole_process("-m", "mws_cli", *arguments, "--quiet")


def segmented(*flags):
    succeeds("segment", "in.zarr", "out.zarr", "--overwrite", *flags)
    return read("out.zarr")


def store(affinities, offsets):
    chunks = (len(affinities), 5, 128, 128)
    attributes = {"offsets": offsets}
    zarr.create_array(
        "in.zarr", data=affinities, chunks=chunks, attributes=attributes, overwrite=True
    )


class Sample:
    """Affinities and their membranes, over the sections that the network has not seen."""

    def __init__(self, name, affinities, membranes):
        self.name, self.affinities, self.membranes = name, affinities, membranes
        self.truth = cells_between(membranes, name)

    def tune(self, affinities, offsets):
        store(affinities, offsets)
        np.save("truth.npy", self.membranes)
        flags = ("--membranes", "--score-per-slice", "--out", "p.json", "--overwrite")
        code = (
            "import sys, runpy; sys.stdout = None; runpy.run_module('mws_cli', run_name='__main__')"
        )
        seconds = whole_process("-c", code, "tune", "in.zarr", "truth.npy", *flags, "--quiet")
        result = json.loads(Path("p.json").read_text())
        self.cut = int(result["parts"]["held_out"].split(":")[0])
        chosen = as_flags(result["best" if result["gain_holds"] else "plain"]["options"])
        print(f"\n{self.name}: tuned in {seconds['seconds']:.0f} s to {' '.join(chosen)}")
        return result["parameters"]

    def vi(self, labels, held_out=True):
        part = slice(self.cut, None) if held_out else slice(self.cut)
        scores = map(score_overlaps, map(count_overlaps, labels[part], self.truth[part]))
        return np.mean([score.vi_split + score.vi_merge for score in scores])

    def show(self, title, results):
        rows = [(name, f"{self.vi(labels):.3f}") for name, labels in results.items()]
        report(f"{self.name}, {title}", ("", "VI"), rows)


def without_small(affinities, labels, size):
    ids, numbers = np.unique(labels, return_inverse=True)
    segments = Segments((numbers + 1).astype("u4"), np.zeros(0, "u8"), len(ids))
    with load(affinities, Parameters(NEAREST, bias=(-0.5,))) as grid, Run() as run:
        grid.remove_small(segments, max(size, 1), False, run)
    return segments.labels


def three(sample):
    import waterz

    affinities = np.ascontiguousarray(sample.affinities[:3])
    size, thresholds = sample.tune(affinities, NEAREST)["min_size"], np.arange(1, 19) / 20
    with open("/dev/null", "w") as null, contextlib.redirect_stdout(null):  # noqa: PTH123
        found = waterz.agglomerate(affinities, thresholds.tolist())
        theirs = [without_small(affinities, labels, size) for labels in found]
    best = np.argmin([sample.vi(labels, held_out=False) for labels in theirs])
    results = {
        "--bias -0.5": segmented("--bias", -0.5),
        "our advice": segmented(*as_flags(THREE_CHANNELS)),
        "tuned": segmented("--params", "p.json"),
        f"waterz at {thresholds[best]}, size {size}": theirs[best],
    }
    sample.show("three channels", results)
    ours = ("segment", "in.zarr", "out.zarr", "--params", "p.json", "--overwrite")
    script = (Path(__file__).with_name("waterz_script.py"), "in.zarr", "w.zarr", thresholds[best])
    runs = zip(*((whole_process(*script), timed(*ours)) for _ in range(3)), strict=True)
    peer, own = (median(run)["seconds"] for run in runs)
    print(f"File to file: waterz {peer:.2f} s, mws {own:.2f} s: {peer / own:.1f}× as fast")


def full(sample):
    sample.tune(sample.affinities, preset("isbi"))
    results = {"plain": segmented(), "tuned": segmented("--params", "p.json")}
    results["tuned, in blocks"] = segmented("--params", "p.json", "--block-shape", "10,256,256")
    sample.show("17 channels", results)


def nuclei(folder):
    raw, truth = (tifffile.imread(folder / name) for name in ("raw.tif", "labels.tif"))
    for side, columns in (("left", np.s_[:, :256]), ("right", np.s_[:, 256:])):
        np.save(f"{side}.npy", raw[columns])
        np.save(f"{side}-truth.npy", truth[columns])
    flags = ("--offsets", "isbi-2d", "--minutes", 2, "--background-label", 0)
    succeeds("train", "left.npy", "left-truth.npy", "model.pt", *flags)
    for side in ("left", "right"):
        succeeds("predict", "model.pt", f"{side}.npy", f"{side}.zarr")
    print(succeeds("tune", "left.zarr", "left-truth.npy", "--metric", "f1", "--out", "n.json").out)
    rows, advice = [], as_flags(SPARSE_OBJECTS)
    for name, flags in (("plain", ()), ("our advice", advice), ("tuned", ("--params", "n.json"))):
        succeeds("segment", "right.zarr", "out.npy", "--overwrite", *flags)
        scores = json.loads(succeeds("evaluate", "out.npy", "right-truth.npy", "--json").out)
        zero = np.mean(read("out.npy")[truth[:, 256:] == 0] == 0)
        rows.append(
            (name, *(f"{x:.3f}" for x in (scores["f1_score"], scores["foreground_iou"], zero)))
        )
    report("Nuclei, right half", ("", "F1", "foreground IoU", "background that is 0"), rows)


def classes(affinities):
    """The scores are a softmax of smooth noise."""
    from scipy.ndimage import gaussian_filter

    noise = np.random.default_rng(0).standard_normal((3, *affinities.shape[1:]), "f4")
    smooth = gaussian_filter(noise, (0, 1, 12, 12))
    odds = np.exp(smooth / smooth.std())
    np.save("classes.npy", odds / odds.sum(axis=0))
    settings = {"offsets": preset("isbi"), "attractive": 3, "strides": [1, 2, 2]}
    settings |= {"values": "affinity", "classes": str(Path("classes.npy").resolve())}
    bench = Bench(Path.cwd(), settings, 2, 3)
    with contextlib.chdir(Path(__file__).parents[2]):
        bench.libraries("Three classes", affinities)


def cost(affinities):
    store(affinities, preset("isbi"))
    command = ("segment", "in.zarr", "out.zarr", "--strides", "1,2,2", "--overwrite")
    runs = [(timed(*command), timed(*command, "--agglomerate", 0.5)) for _ in range(5)]
    added = np.median([linked["seconds"] / plain["seconds"] - 1 for plain, linked in runs])
    print(f"\n--agglomerate adds {added:.0%} to mws segment.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("isbi", help="affinities of the ISBI volume")
    parser.add_argument("vnc", help="the same network's affinities of the VNC volume")
    parser.add_argument("shared", type=Path, help="the folder with isbi2012/, vnc/ and nuclei/")
    parser.add_argument("--cases", default=",".join(CASES), help="default: %(default)s")
    arguments = parser.parse_args()
    cases, shared = arguments.cases.split(","), arguments.shared.resolve()
    isbi, vnc = read(arguments.isbi), read(arguments.vnc)
    samples = (
        Sample("ISBI", isbi[:, 20:], tifffile.imread(shared / "isbi2012/membranes.tif")[20:]),
        Sample("VNC", vnc, tifffile.imread(shared / "vnc/membranes.tif")),
    )
    jobs = [(case, sample) for case in (three, full) for sample in samples]
    jobs += [(nuclei, shared / "nuclei"), (classes, isbi), (cost, isbi)]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for case, given in jobs:
            if case.__name__ in cases:
                case(given)


if __name__ == "__main__":
    main()
