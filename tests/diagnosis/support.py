"""Small inputs, and their warnings."""

import json
import shlex

import numpy as np

from mws_cli.example.imaging import make_example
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
