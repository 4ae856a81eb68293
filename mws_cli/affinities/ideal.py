"""Ideal affinities of a label array: the training targets of Wolf et al., section 5.1."""

from collections.abc import Sequence

import numpy as np

from mws_cli.errors import InputError
from mws_cli.options.offsets import Offsets
from mws_cli.volumes.boxes import edge_ends


def ideal_affinities(
    labels: np.ndarray, offsets: Sequence[Sequence[int]], ignored: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return `(same, exists)`, two boolean arrays of shape (channels, *labels.shape).

    An edge exists unless it leaves the array or touches a voxel that is True in `ignored`.
    `same` is True on the existing edges whose ends carry one label.

    >>> same, exists = ideal_affinities(np.array([[1, 1, 2]]), [(0, -1)])
    >>> same.tolist(), exists.tolist()
    ([[[False, True, False]]], [[[False, True, True]]])
    """
    same = np.zeros((len(offsets), *labels.shape), bool)
    exists = np.zeros_like(same)
    for channel, offset in enumerate(offsets):
        start, end = edge_ends(labels.shape, offset)
        same[channel][start] = labels[start] == labels[end]
        exists[channel][start] = True if ignored is None else ~(ignored[start] | ignored[end])
    same &= exists
    return same, exists


def reach(offsets: Sequence[Sequence[int]], ndim: int) -> tuple[int, ...]:
    """The longest step along each of `ndim` axes."""
    longest = tuple(max(map(abs, steps)) for steps in zip(*offsets, strict=True))
    return (0,) * (ndim - len(longest)) + longest


def offsets_for(offsets: Offsets, ndim: int, name: str) -> Offsets:
    """The offsets with `ndim` axes. Those in 2D apply to each section of a volume."""
    if ndim == 2 and reach(offsets, 3)[0]:
        raise InputError(
            f"{name} is a 2D image, but some offsets lead to other sections. Give y,x offsets, "
            "such as --offsets isbi-2d"
        )
    return tuple((0, *offset)[-ndim:] for offset in offsets)


def stored_as(affinities: np.ndarray, dtype: str) -> np.ndarray:
    """Affinities from 0 to 1 as `float32`, or as `uint8` from 0 to 255."""
    values = affinities.astype(np.float32, copy=False)
    return np.rint(values * 255).astype(np.uint8) if dtype == "uint8" else values
