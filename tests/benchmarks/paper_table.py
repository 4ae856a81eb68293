"""The paper's comparison of seven methods on the same predictions, on the ISBI 2012 volume.

    python -m tests.benchmarks.paper_table [--data DIR] [--work DIR] [--minutes M] [--crop N]

Trains on sections 0-19, unless the work folder holds a model already, and predicts all 30.
Each method's parameters are then chosen on training sections, and it is scored and timed on one
thread on sections 20-29. All methods get the same central crop, because the multicuts are slow.
Needs the train and baselines extras.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np

import mws_cli
from mws_cli.baselines.methods import Method, choose
from mws_cli.baselines.sections import segment_section
from mws_cli.commands.display import say, show_table
from mws_cli.evaluation.membranes import cells_between
from mws_cli.evaluation.scores import score_sections
from mws_cli.options.declarations import Parameters
from mws_cli.options.offsets import preset
from mws_cli.scheduling.cpus import granted_cpus
from mws_cli.volumes import open_volume
from tests.benchmarks.isbi_labels import labels_from_membranes

ROOT = Path(__file__).resolve().parents[2]
OFFSETS = preset("isbi")
TRAINING, UNSEEN = slice(0, 20), slice(20, 30)
MULTICUTS = ("mc-local", "mc-full", "lmc")
MULTICUT_TUNING_STEP = 7  # Their parameters are chosen on every seventh training section.

PAPER = {  # Wolf et al., section 5.2: Rand score, VI score, seconds
    "mws": (0.98792, 0.99183, 43.3),
    "mc-full": (0.98029, 0.99044, 9415.8),
    "lmc": (0.97990, 0.99007, 966.0),
    "thresh": (0.91435, 0.96961, 0.2),
    "wsdt": (0.88336, 0.96312, 4.4),
    "mc-local": (0.70990, 0.86874, 1410.7),
    "ws": (0.63958, 0.89237, 4.9),
}
CHOICES = {
    "mws": {"strides": [(1, 1, 1), (1, 2, 2), (1, 4, 4)], "per_slice": [False, True]},
    "mc-full": {"threshold": [0.2, 0.3, 0.5], "strides": [(1, 2, 2)]},
    "lmc": {"threshold": [0.2, 0.3, 0.5], "strides": [(1, 2, 2)]},
    "thresh": {"threshold": [0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5]},
    "wsdt": {"threshold": [0.1, 0.2, 0.3, 0.4, 0.6], "sigma": [2, 4, 6, 9]},
    "mc-local": {"threshold": [0.03, 0.06, 0.1, 0.2]},
    "ws": {"sigma": [2, 4, 6, 8, 12, 16, 24, 32]},
}


def mws(*arguments):
    say("mws " + " ".join(map(str, arguments)))
    if status := subprocess.run([sys.executable, "-m", "mws_cli", *map(str, arguments)]).returncode:
        sys.exit(status)


def read(path):
    with open_volume(path) as volume:
        return volume.read()


def predict(data, work, minutes):
    """The affinities of the whole volume. What an earlier run finished is kept."""
    model, affinities, labels = work / "model.pt", work / "affinities.npy", data / "labels3d.tif"
    if not model.exists():
        if not labels.exists():
            labels = work / "labels3d.npy"
            np.save(labels, labels_from_membranes(read(data / "membranes.tif")))
        flags = ("--offsets", "isbi", "--slices", f"0:{TRAINING.stop}", "--minutes", minutes)
        mws("train", data / "raw.tif", labels, model, *flags)
    if not affinities.exists() or affinities.stat().st_mtime < model.stat().st_mtime:
        mws("predict", model, data / "raw.tif", affinities, "--tta", "--overwrite")
    return np.load(affinities, mmap_mode="r")


def segment(name, affinities, strides=None, **settings):
    """One method on one thread. Only the Mutex Watershed can run in 3D."""
    if name == "mws":
        return mws_cli.segment(
            affinities, OFFSETS, values="affinity", strides=strides, threads=1, **settings
        )
    baseline, parameters = choose(Method(name), **settings), Parameters(OFFSETS, strides=strides)
    sections = affinities.swapaxes(0, 1)
    return np.stack([segment_section(baseline, section, parameters) for section in sections])


def tune(name, affinities, truth):
    """Every choice of parameters with its Rand score on these training sections, best first."""
    if name in MULTICUTS:
        sections = slice(MULTICUT_TUNING_STEP // 2, None, MULTICUT_TUNING_STEP)
        affinities, truth = affinities[:, sections], truth[sections]
    grid = [dict(zip(CHOICES[name], row, strict=True)) for row in product(*CHOICES[name].values())]

    def attempt(settings):
        return score_sections(segment(name, affinities, **settings), truth).rand_score, settings

    with ThreadPoolExecutor(granted_cpus()) as pool:
        return sorted(pool.map(attempt, grid), key=lambda trial: -trial[0])


def compare(affinities, membranes):
    """A row for each method, best first."""
    training, unseen = (np.array(affinities[:, part]) for part in (TRAINING, UNSEEN))
    truth, rows = cells_between(membranes), []
    for name in PAPER:
        say(f"Choosing the parameters of {name}, then running it")
        trials = tune(name, training, truth[TRAINING])
        started = time.perf_counter()
        labels = segment(name, unseen, **trials[0][1])
        seconds = time.perf_counter() - started
        scores = score_sections(labels, truth[UNSEEN])
        rows.append({"method": name, **vars(scores), "seconds": seconds, "trials": trials})
    return sorted(rows, key=lambda row: -row["rand_score"])


def show(rows):
    def figures(rand_score, vi_score, seconds):
        return f"{rand_score:.3f}", f"{vi_score:.3f}", f"{seconds:.{1 + (seconds < 1)}f}"

    header = ("Method", "Parameters", "Rand", "VI", "Seconds", "Paper: Rand", "VI", "Seconds")
    lines = [
        (
            row["method"],
            ", ".join(f"{key} {value}" for key, value in row["trials"][0][1].items()),
            *figures(row["rand_score"], row["vi_score"], row["seconds"]),
            *figures(*PAPER[row["method"]]),
        )
        for row in rows
    ]
    show_table(lines, header, sys.stdout)


def main():
    data = Path(os.environ.get("MWS_SHARED", ROOT.parent / "shared")) / "isbi2012"
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=data, help="holds raw.tif and membranes.tif")
    parser.add_argument("--work", type=Path, default=ROOT / "build/paper-table")
    parser.add_argument("--minutes", type=float, default=10, help="of training")
    parser.add_argument("--crop", type=int, default=256, help="pixels a side; 512 is everything")
    arguments = parser.parse_args()
    if not all((arguments.data / name).is_file() for name in ("raw.tif", "membranes.tif")):
        parser.error(
            f"{arguments.data} lacks the ISBI 2012 training volume as raw.tif and membranes.tif. "
            "Give its folder with --data; docs/baselines.md has the details."
        )
    if arguments.crop < 32:
        parser.error("--crop must be at least 32")
    arguments.work.mkdir(parents=True, exist_ok=True)
    affinities = predict(arguments.data, arguments.work, arguments.minutes)
    membranes = read(arguments.data / "membranes.tif")
    starts = (max(size - arguments.crop, 0) // 2 for size in membranes.shape[1:])
    crop = (..., *(slice(start, start + arguments.crop) for start in starts))
    rows = compare(affinities[crop], membranes[crop])
    (arguments.work / "table.json").write_text(json.dumps(rows, indent=2))
    print(f"Sections 20-29, central {' × '.join(map(str, membranes[crop].shape[1:]))} pixels")
    show(rows)


if __name__ == "__main__":
    main()
