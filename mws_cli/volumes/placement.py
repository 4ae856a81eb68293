"""Lay an array over one of another resolution or extent, by what both say of their place."""

from pathlib import Path

import numpy as np

from mws_cli.volumes.base import Volume
from mws_cli.volumes.boxes import Box, extent
from mws_cli.volumes.view import View

_TIE = 1e-6


class Placed(Volume):
    """The nearest voxels of a view, on the grid of another. Beyond `covered` it is 0."""

    def __init__(self, view: View, picks: list[np.ndarray], target: View) -> None:
        self._view, self._picks = view, picks
        self.covered = tuple(
            slice(*np.searchsorted(own, [0, size]).tolist())
            for own, size in zip(picks, view.shape, strict=True)
        )
        shape = [len(own) for own in picks]
        chunks = [
            c * n // (np.ptp(own) + 1) for c, n, own in zip(view.chunks, shape, picks, strict=True)
        ]
        super().__init__(view.location, shape, view.dtype, chunks, view.axes, None, target.geometry)

    def _read(self, box: Box) -> np.ndarray:
        block = np.zeros(extent(box), self.dtype)
        picks = [own[side] for own, side in zip(self._picks, box, strict=True)]
        inside = [(own >= 0) & (own < n) for own, n in zip(picks, self._view.shape, strict=True)]
        if all(chosen.any() for chosen in inside):
            picks = [own[chosen] for own, chosen in zip(picks, inside, strict=True)]
            source = self._view.read(tuple(slice(own[0], own[-1] + 1) for own in picks))
            block[np.ix_(*inside)] = source[np.ix_(*(own - own[0] for own in picks))]
        return block

    def other_paths(self) -> list[Path]:
        return self._view.other_paths()

    def close(self) -> None:
        self._view.close()


def placed(view: View, target: View) -> Placed | None:
    """`view` on the target's spatial grid, if both have a voxel size and they overlap."""
    rank = len((target.axes or "").replace("c", ""))
    ours, theirs = target.geometry, view.geometry.in_units(target.geometry.units)
    is_known = view.source.geometry.is_known and target.source.geometry.is_known
    if not (is_known and ours.voxel_size and theirs.voxel_size and view.ndim == rank):
        return None
    if min(*ours.voxel_size, *theirs.voxel_size) <= 0:
        return None
    picks = []
    for axis, count in enumerate(target.shape[-rank:]):
        (size, start), (their_size, their_start) = (
            ((g.voxel_size or ())[axis], (g.origin or (0,) * rank)[axis]) for g in (ours, theirs)
        )
        at = (start - their_start + (np.arange(count) + 0.5) * size) / their_size
        # On an edge between two voxels, take the one that is meant if a writer took a centre for
        # a corner: that is, as if the grid that is half a voxel off 0 began half a voxel later.
        is_early = abs(their_start / min(size, their_size) % 1 - 0.5) < _TIE
        is_early &= abs((start / size + 0.5) % 1 - 0.5) < _TIE
        picks.append(np.floor(at + (-_TIE if is_early else _TIE)).astype(np.int64))
    result = Placed(view, picks, target)
    return result if all(extent(result.covered)) else None
