"""Store what the mws on the path writes and shows, as tests/releases/VERSION.tar.xz and .json.

Run it once for each release, with that release's own code. All its data is synthetic.
"""

import contextlib
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import zarr

import mws_cli
from tests.helpers import OFFSETS, affinities_of, cells, read, succeeds
from tests.releases.observe import form, here, observe

OUTPUTS = {
    "labels.tif": (),
    "labels.npy": (),
    "labels.h5/inner/labels": (),
    "labels.zarr": (),
    "labels-v2.zarr": ("--zarr-format", 2),
    "labels.ome.zarr": (),
    "labels-v2.ome.zarr": ("--zarr-format", 2),
    "image.ome.zarr/labels/cells": (),
}
BATCH_FORMATS = ("zarr", "tif", "ome.zarr")
STEPS = ("plan", "fragments", "edges", "merge", "write")
FLAGS = ("--strides", "1,2,2", "--min-size", 3, "--mask", here("mask.npy"))
BLOCKS = ("--block-shape", "3,20,9", "--seeds", here("seeds.npy"))
LINKED = (*FLAGS, "--bias", -0.8, "--agglomerate", 0.5)
PARAMS = {"tuned": (), "reported": ("--mask", "mask.npy"), "chosen": ()}
GEOMETRY = {"voxel_size": [40, 4, 4], "offset": [80, 8, 12], "units": ["nm"] * 3}
TRAIN = ("train", "raw.npy", "truth.npy")
NETWORK = ("--offsets", "nearest", "--width", 2, "--levels", 2, "--threads", 1)


def batch(kind):
    return "batch", here("affs.zarr"), "--out-dir", "batch", "--format", kind, *FLAGS


def planning(step):
    output, work = here(f"after-{step}.zarr"), here(f"after-{step}")
    return "blocks", "plan", here("affs.zarr"), output, "--work", work, *FLAGS, *BLOCKS


def linking(step):
    output, work = here(f"after-{step}.zarr"), here(f"after-{step}")
    return "blocks", "plan", here("affs.zarr"), output, "--work", work, *LINKED, *BLOCKS


def _inputs():
    truth = cells(count=12)
    affinities = np.round(affinities_of(truth, noise=0.7) * 64) / 64
    attributes = {"offsets": OFFSETS, **GEOMETRY}
    zarr.create_array("affs.zarr", data=affinities, chunks=(7, 3, 10, 12), attributes=attributes)
    seeds = np.zeros_like(truth)
    seeds[::3, ::9, ::9] = 100 + truth[::3, ::9, ::9]
    arrays = {"affs": affinities, "truth": truth, "mask": truth != 1, "seeds": seeds}
    for name, array in {**arrays, "raw": (255 * affinities[1]).astype(np.uint8)}.items():
        np.save(name, array)
    Path("edges.csv").write_text("u,v,weight\n1,2,0.5\n2,3,0.4\n1,3,-0.9\n")
    for path in Path().rglob("*"):
        os.utime(path, (1_700_000_000,) * 2)  # An archive keeps whole seconds exactly.


def _labels():
    succeeds("affinities", "truth.npy", "image.ome.zarr", "--offsets", "nearest")
    for name, flags in OUTPUTS.items():
        succeeds("segment", here("affs.zarr"), name, *FLAGS, *flags)
    np.save("expected.npy", read("labels.zarr"))
    for kind in BATCH_FORMATS:
        succeeds(*batch(kind))


def _work_folders():
    for count, step in enumerate(STEPS):
        succeeds(*planning(step))
        for done in STEPS[1 : count + 1]:
            shares = ("--tasks", 2, "--task", 0) * (done == "write")
            succeeds("blocks", "run", here(f"after-{step}"), done, *shares)
    succeeds(*planning("all"))
    succeeds("blocks", "run", here("after-all"))
    np.save("expected-in-blocks.npy", read("after-all.zarr"))

    succeeds(*planning("submit"))
    queued = subprocess.CompletedProcess([], 0, b"1\n", b"")
    with (
        mock.patch("subprocess.run", return_value=queued),
        mock.patch("sys.executable", "./python"),
    ):
        succeeds("blocks", "submit", here("after-submit"), "--scheduler", "slurm", "--tasks", 2)


def _linkage():
    steps = ("fragments", "edges", "merge", "contacts", "census", "link-1")
    for last in ("contacts", "link-1"):
        succeeds(*linking(last))
        for step in steps[: steps.index(last) + 1]:
            succeeds("blocks", "run", here(f"after-{last}"), step)
    succeeds("segment", "affs.zarr", "linked.zarr", *LINKED, *BLOCKS)
    np.save("expected-linked.npy", read("linked.zarr"))


def _params():
    succeeds("tune", "affs.zarr", "truth.npy", "--out", "tuned.json")
    more = ("--report=reported.json", "--merges=merges.csv", "--fragments-output=fragments.zarr")
    succeeds("segment", "affs.zarr", "reported.npy", *LINKED, *more)
    succeeds("segment", "affs.zarr", "chosen.npy", "--auto", "--report", "chosen.json")
    succeeds("segment", "affs.zarr", "tuned.npy", "--params", "tuned.json")


def _models():
    report = succeeds(*TRAIN, "model.pt", *NETWORK, "--iterations", 20, "--json").out
    succeeds("predict", "model.pt", "raw.npy", "predicted.npy")
    arguments = map(str, (*TRAIN, "killed.pt", *NETWORK, "--iterations", 10**6))
    with subprocess.Popen([sys.executable, "-m", "mws_cli", *arguments]) as process:
        while not Path("killed.pt.checkpoint").exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    Path("training.json").write_text(json.dumps(form(json.loads(report))))


def _anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def main():
    stem = Path(__file__).resolve().with_name(mws_cli.__version__)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for step in (_inputs, _labels, _work_folders, _linkage, _params, _models):
            step()
        with tarfile.open(f"{stem}.tar.xz", "x:xz") as archive:
            archive.add(".", filter=_anonymous)
        Path(f"{stem}.json").write_text(json.dumps(observe(), indent=1) + "\n")


if __name__ == "__main__":
    main()
