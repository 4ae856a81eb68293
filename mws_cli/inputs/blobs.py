"""Seeds whose IDs are not given: each connected blob of one value is a seed of its own."""

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from mws_cli.core.ids import compact, connected_pieces, look_up
from mws_cli.errors import InputError
from mws_cli.volumes import Box
from mws_cli.volumes.boxes import corner, extent, with_halo

_STEPS = [step for step in product((-1, 0, 1), repeat=3) if step < (0, 0, 0)]
_FIRST_MARGIN = 8
_MOST_GROWTH, _ALWAYS_READ = 8, 2**24


def blobs(seeds: np.ndarray, in_plane: bool, threads: int = 1) -> tuple[np.ndarray, int]:
    """The blobs from 1 in order of appearance, and their count. Corners connect too."""
    steps = [step for step in _STEPS if not (in_plane and step[0])]
    return connected_pieces(seeds if seeds.itemsize <= 4 else compact(seeds)[2], steps, threads)


def blobs_in(
    box: Box, shape: Sequence[int], read: Callable[[Box], np.ndarray], in_plane: bool
) -> np.ndarray:
    """A box of blobs, each named by the place of its first voxel in the volume, from 1.

    The box is widened until its blobs are whole, so that all boxes agree on their names.
    """
    axes = range(int(in_plane and len(shape) == 3), len(shape))
    margins = [_FIRST_MARGIN * (axis in axes) for axis in range(len(shape))]
    while True:
        outer, inner = with_halo(box, margins, shape)
        pieces, count = blobs(read(outer), in_plane)
        is_met = np.zeros(count + 1, bool)
        is_met[pieces[inner]], is_met[0] = True, False
        leaving = {
            axis
            for axis in axes
            for at, is_cut in ((0, outer[axis].start > 0), (-1, outer[axis].stop < shape[axis]))
            if is_cut and is_met[pieces.take(at, axis)].any()
        }
        if not leaving:
            break
        if pieces.size > max(_MOST_GROWTH * math.prod(extent(box)), _ALWAYS_READ):
            raise InputError(
                "A blob of the seeds reaches too far beyond a block for --split-seeds. Use a "
                "larger --block-shape, or give each seed an ID of its own."
            )
        margins = [margin * (2 if axis in leaving else 1) for axis, margin in enumerate(margins)]
    first = np.transpose(np.unravel_index(compact(pieces)[1], pieces.shape)) + corner(outer)
    names = (np.ravel_multi_index(tuple(first.T), shape) + 1).astype(np.uint64) * is_met
    return look_up(names, pieces[inner].copy(), np.empty(extent(box), np.uint64))
