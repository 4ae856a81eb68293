"""Boxes: a slice with a start and a stop for each axis."""

from collections.abc import Iterable, Sequence

import numpy as np

Box = tuple[slice, ...]


def whole(shape: Sequence[int]) -> Box:
    """The box that covers a shape."""
    return tuple(slice(0, size) for size in shape)


def extent(box: Box) -> tuple[int, ...]:
    """The shape of a box."""
    return tuple(part.stop - part.start for part in box)


def box_at(corner: Sequence[int], shape: Sequence[int]) -> Box:
    """The box of a given shape that starts at a corner."""
    return tuple(slice(start, start + size) for start, size in zip(corner, shape, strict=True))


def relative(box: Box, corner: Sequence[int]) -> Box:
    """A box in coordinates that start at a corner."""
    return tuple(slice(p.start - c, p.stop - c) for p, c in zip(box, corner, strict=True))


def corner(box: Box) -> tuple[int, ...]:
    return tuple(side.start for side in box)


def within(box: Box, frame: Box) -> Box:
    """The box in coordinates that start at the frame's corner."""
    return relative(box, corner(frame))


def overlap(first: Box, second: Box) -> Box:
    return tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(first, second, strict=True)
    )


def with_halo(box: Box, halo: Sequence[int], shape: Sequence[int]) -> tuple[Box, Box]:
    """A box grown by a halo within a shape, and where the box lies inside that."""
    outer = tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, size))
        for part, margin, size in zip(box, halo, shape, strict=True)
    )
    return outer, within(box, outer)


def edge_ends(shape: Sequence[int], offset: Sequence[int]) -> tuple[Box, Box]:
    """The boxes in which the edges of one offset start and end; empty if it is too long.

    An offset shorter than the shape applies to the last axes.
    """
    steps = (0,) * (len(shape) - len(offset)) + tuple(offset)
    starts, ends = [], []
    for size, step in zip(shape, steps, strict=True):
        count = max(size - abs(step), 0)
        starts.append(slice(max(-step, 0), max(-step, 0) + count))
        ends.append(slice(max(step, 0), max(step, 0) + count))
    return tuple(starts), tuple(ends)


def marked(box: Box, points: Iterable[Sequence[int]]) -> np.ndarray:
    """A box's positions, True at those of the points that lie in it."""
    marks, start = np.zeros(extent(box), bool), corner(box)
    for point in points:
        if all(part.start <= at < part.stop for at, part in zip(point, box, strict=True)):
            marks[tuple(at - first for at, first in zip(point, start, strict=True))] = True
    return marks
