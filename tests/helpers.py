"""Small inputs, and the command run in this process."""

import contextlib
import functools
import io
from dataclasses import dataclass

import numpy as np

OFFSETS = [[-1, 0, 0], [0, -1, 0], [0, 0, -1], [-2, 0, 0], [0, -3, 0], [0, 0, -3], [0, -4, 4]]


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@functools.cache
def _command():
    """Built once: Typer takes longer over this than mws takes over a small volume."""
    from typer.main import get_command

    from mws_cli.commands.app import make_app

    return get_command(make_app())


def mws(*arguments):
    """Run `mws` in this process, with its handling of errors."""
    from mws_cli.commands.exits import run

    out, err, status = io.StringIO(), io.StringIO(), 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            run(_command(), [str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code or 0
    return Outcome(status, out.getvalue(), err.getvalue())


def succeeds(*arguments):
    """Run `mws`, which must exit with 0."""
    outcome = mws(*arguments)
    assert outcome.status == 0, outcome.err
    return outcome


def refused(*arguments):
    """Run `mws`, which must exit with 2, and return its message."""
    outcome = mws(*arguments)
    assert outcome.status == 2, outcome.err
    return outcome.err


def read(path):
    """A whole volume in any format, as stored."""
    from mws_cli.volumes import open_volume

    with open_volume(path) as volume:
        return volume.read()


def cells(shape=(6, 20, 24), count=8, seed=0):
    """Convex objects, numbered from 1, that fill a shape."""
    centres = np.random.default_rng(seed).random((count, len(shape))) * shape
    points = np.moveaxis(np.indices(shape), 0, -1)[..., np.newaxis, :]
    return (((points - centres) ** 2).sum(axis=-1).argmin(axis=-1) + 1).astype(np.uint32)


def affinities_of(labels, offsets=OFFSETS, noise=0.0, seed=0):
    """1 within an object and 0 elsewhere, each moved towards the other by up to `noise`."""
    reach = int(np.abs(offsets).max())
    padded = np.pad(labels, reach)
    others = [
        padded[
            tuple(
                slice(reach + o, reach + o + n) for o, n in zip(offset, labels.shape, strict=True)
            )
        ]
        for offset in offsets
    ]
    ideal = ((np.array(others) == labels) & (labels != 0)).astype(np.float32)
    return np.abs(ideal - noise * np.random.default_rng(seed).random(ideal.shape, np.float32))


def same_partition(first, second):
    """Whether two label arrays differ only in their IDs."""
    pairs = np.unique(np.stack([first.ravel(), second.ravel()]), axis=1)
    return pairs.shape[1] == len(np.unique(first)) == len(np.unique(second))
