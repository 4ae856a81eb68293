"""Boxes: a slice with a start and a stop for each axis."""

from collections.abc import Sequence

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
