"""Fill the lower resolutions of a pyramid with the nearest voxels, in bounded memory."""

from collections.abc import Sequence

import numpy as np

from mws_cli.volumes.base import Volume
from mws_cli.volumes.boxes import Box
from mws_cli.volumes.pieces import pieces

Picks = Sequence[np.ndarray]  # For each axis, ascending indices into a finer level.

_PIECE_BYTES = 32 << 20


def nearest(count: int, factor: float, size: int, shift: int = 0) -> np.ndarray:
    """The picks along one axis, for a level whose first voxel begins `shift` before the volume."""
    return (np.arange(count) * factor - shift).clip(0, size - 1).astype(np.int64)


def best_source(levels: Sequence[Picks], level: int) -> tuple[int, Picks]:
    """The level before, if it has every voxel, and the picks in it. Else the full resolution."""
    pairs = list(zip(levels[level], levels[level - 1], strict=True))
    if all(np.isin(own, finer).all() for own, finer in pairs):
        return level - 1, [np.searchsorted(finer, own) for own, finer in pairs]
    return 0, levels[level]


def picked(source: Volume, picks: Picks, box: Box) -> np.ndarray:
    """A box of the coarser level."""
    picks = [own[side] for own, side in zip(picks, box, strict=True)]
    block = np.empty([len(own) for own in picks], source.dtype)
    hull = tuple(slice(int(own[0]), int(own[-1]) + 1) for own in picks)
    for piece in pieces(source, hull, _PIECE_BYTES):
        sides = list(zip(picks, piece, strict=True))
        part = tuple(slice(*np.searchsorted(own, [side.start, side.stop])) for own, side in sides)
        if block[part].size:
            values = source.read(piece)
            for axis, (own, side) in enumerate(sides):
                values = values.take(own[part[axis]] - side.start, axis)
            block[part] = values
    return block
