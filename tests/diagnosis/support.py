"""Small inputs, and their warnings."""

import json
import shlex

import numpy as np

from mws_cli.evaluation.scores import count_overlaps, score_overlaps
from mws_cli.example.imaging import make_example
from mws_cli.example.tissue import blur
from mws_cli.options.offsets import preset
from tests.helpers import affinities_of, succeeds

ISBI = np.array(preset("isbi"))
NEAREST = ("--offsets", "nearest", "--bias", -0.5)
EXAMPLE = make_example((6, 128, 144))


def boxes(shape=(8, 48, 64)):
    """A dozen box-shaped objects."""
    z, y, x = np.indices(shape)
    return 1 + (z * 2 // shape[0]) * 6 + (y > 0.4 * shape[1]) * 3 + (x * 3 + 5) // (shape[2] + 5)


def predicted(labels, offsets=ISBI):
    """Near 0.9 inside, and near 0.1 across."""
    return 0.07 + 0.86 * affinities_of(labels, offsets, noise=0.07)


def nuclei(shape=(6, 96, 128)):
    """Five balls on 95 % background."""
    z, y, x = np.indices(shape)
    labels = np.zeros(shape, np.uint32)
    for label, centre in enumerate([(20, 20), (25, 90), (50, 60), (75, 25), (70, 105)], 1):
        labels[(y - centre[0]) ** 2 + (x - centre[1]) ** 2 + 4 * (z - 3) ** 2 < 49] = label
    return labels


def spec(offsets):
    return json.dumps(np.asarray(offsets).tolist(), separators=(",", ":"))


def warned(source, *flags):
    """Segment to l.zarr, and return the warnings' messages by their codes."""
    report = json.loads(
        succeeds("segment", source, "l.zarr", "--overwrite", "--report", "-", *flags).out
    )
    return {warning["code"]: warning["message"] for warning in report["warnings"]}


def advised(message):
    """The flags at the end of a message."""
    return shlex.split(message.rpartition(": ")[2].partition(" (estimated")[0])


def chosen(source, *flags):
    """Segment to l.npy with --auto, and return the parameters."""
    flags = ("--auto", "--overwrite", "--report", "-", *flags)
    return json.loads(succeeds("segment", source, "l.npy", *flags).out)["parameters"]


def membranes(labels):
    """A boundary map of some cells, with a little noise."""
    padded = np.pad(labels, 1, "edge")
    edges = 1 - affinities_of(padded, [*ISBI[:3], *-ISBI[:3]])[:, 1:-1, 1:-1, 1:-1]
    sharp = edges[[1, 2, 4, 5] if len(labels) < 10 else slice(None)].max(axis=0)  # In sections.
    noise = 0.1 * np.random.default_rng(0).random(labels.shape)
    return (np.array([blur(section) for section in sharp]) + noise).clip(0, 1).astype("f4")


def discs():
    """Nuclei in an image, of which some touch."""
    rng, (y, x) = np.random.default_rng(0), np.indices((160, 200))
    centres = [
        (cy + rng.integers(9), cx + rng.integers(9))
        for cy in (20, 70, 120)
        for cx in (20, 70, 120, 170)
    ]
    centres += [(cy + 15, cx + 8) for cy, cx in centres[::4]]
    distances = np.array([np.hypot(y - cy, x - cx) for cy, cx in centres])
    return np.where(distances.min(axis=0) < 10, distances.argmin(axis=0) + 1, 0)


def vi(labels, truth, where=True):
    scores = score_overlaps(count_overlaps(labels, truth * where))
    return scores.vi_split + scores.vi_merge
