"""The volumes on which `--auto` is scored, each with its truth."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
import tifffile

from mws_cli.evaluation.membranes import cells_between
from mws_cli.evaluation.objects import all_scores
from mws_cli.evaluation.scores import count_overlaps
from mws_cli.options.offsets import preset
from tests.helpers import read, succeeds

ONE_FOUR_NINE = [[-step * (a == axis) for a in range(3)] for step in (1, 4, 9) for axis in range(3)]
TRAINING = {
    "fib": ("--offsets", ONE_FOUR_NINE, "--patch", "20,64,64", "--levels", 3, "--iterations", 1500),
    "nuclei": ("--offsets", "isbi-2d", "--iterations", 1000),
}


@dataclass(frozen=True)
class Source:
    """A map has no offsets. `by_section` is for truth whose objects end with their section."""

    name: str
    values: np.ndarray
    truth: np.ndarray
    offsets: object = None
    by_section: bool = False
    is_interior: bool = True

    def overlaps(self, labels):
        pairs = zip(labels, self.truth, strict=True) if self.by_section else [(labels, self.truth)]
        return [count_overlaps(*pair) for pair in pairs]

    def vi(self, labels):
        return vi_of(self.overlaps(labels))

    def bent(self, how):
        """As a network with another calibration would have predicted it."""
        x = self.values.clip(1e-6, 1 - 1e-6)
        values = {
            "squared": lambda: x * x,
            "flattened": lambda: 1 / (1 + (1 / x - 1) ** np.float32(0.2)),
            "in 16 levels": lambda: np.rint(x * 15).astype("u1") * 17,
        }[how]()
        return replace(self, values=values)

    def with_three_channels(self):
        return replace(
            self, name=f"{self.name}, 3", values=self.values[:3], offsets=preset("nearest")
        )


def vi_of(overlaps):
    scores = all_scores(overlaps)
    return scores["vi_split"] + scores["vi_merge"]


def predicted(name, raw, truth, folder):
    """Train on the left half, and return the right half's affinities and truth."""
    raw, truth = tifffile.imread(raw), tifffile.imread(truth)
    half = raw.shape[-1] // 2
    with contextlib.chdir(folder):
        if not (folder / f"{name}.zarr").exists():
            np.save("left.npy", raw[..., :half])
            np.save("truth.npy", truth[..., :half])
            np.save("right.npy", raw[..., half:])
            flags = (*TRAINING[name], "--background-label", 0, "--threads", 1)
            succeeds("train", "left.npy", "truth.npy", f"{name}.pt", *flags)
            succeeds("predict", f"{name}.pt", "right.npy", f"{name}.zarr")
        return read(f"{name}.zarr"), truth[..., half:]


def dense(shared, isbi, vnc, folder):
    maps = shared / "truth3d"
    for name in ("fib", "snemi", "ovule"):
        values, truth = (tifffile.imread(maps / f"{name}-{x}.tif") for x in ("map", "labels"))
        values = values / np.float32(255 if values.dtype == "u1" else 1)
        yield Source(f"{name} map", values, truth, is_interior=name == "snemi")
    values, truth = predicted("fib", maps / "fib-raw.tif", maps / "fib-labels.tif", folder)
    networks = [Source("fib network", values, truth, ONE_FOUR_NINE)]
    for name, path, membranes, first in (("ISBI", isbi, "isbi2012", 20), ("VNC", vnc, "vnc", 0)):
        truth = cells_between(tifffile.imread(shared / membranes / "membranes.tif")[first:], name)
        networks.append(Source(name, read(path)[:, first:], truth, preset("isbi"), True))
    for source in networks:
        yield from (source, source.with_three_channels())


def nuclei(shared, folder):
    files = shared / "nuclei/raw.tif", shared / "nuclei/labels.tif"
    return Source("nuclei", *predicted("nuclei", *files, folder), preset("isbi-2d", 2))
