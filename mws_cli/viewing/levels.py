"""The coarser copies of a volume that are stored beside it, which make zooming out cheap."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import count

import numpy as np

from mws_cli.errors import InputError
from mws_cli.volumes import Box, View, open_volume
from mws_cli.volumes.formats.stores.reader import later_scales
from mws_cli.volumes.labels import read_ids
from mws_cli.volumes.paths import Location


@dataclass(frozen=True)
class Level:
    """Each of its voxels stands for `factors` voxels of the full resolution."""

    view: View
    factors: tuple[float, ...]

    def sample(self, channels: slice, box: Box, steps: Sequence[int], as_ids: bool) -> np.ndarray:
        """The nearest voxels for a box on a grid that is `steps` times coarser than the full."""
        picks = [
            np.minimum((np.arange(side.start, side.stop) + 0.5) * step // factor, size - 1)
            for side, step, factor, size in zip(
                box, steps, self.factors, self.view.shape[1:], strict=True
            )
        ]
        hull = (channels, *(slice(int(own[0]), int(own[-1]) + 1) for own in picks))
        block = read_ids(self.view, hull) if as_ids else self.view.read(hull)
        if tuple(steps) == self.factors:
            return block
        return block[(slice(None), *np.ix_(*((own - own[0]).astype(int) for own in picks)))]


def coarser_levels(full: View, stack: ExitStack) -> Iterator[Level]:
    """The arrays beside `full` that say that they cover its region with larger voxels."""
    for path in _next_paths(full.location):
        try:
            volume = stack.enter_context(open_volume(path))
        except InputError:
            return
        if (volume.ndim, volume.dtype) != (full.source.ndim, full.dtype):
            return
        view = View(volume, full.stored, wanted=full.axes)
        if not (factors := _factors(view, full)):
            return
        yield Level(view, factors)


def _next_paths(location: Location) -> Iterable[str]:
    """Precomputed lists its scales. OME-Zarr and N5 count theirs, as 0, 1, … or s0, s1, …"""
    if location.format == "store" and (paths := later_scales(location)):
        return paths
    if not (found := re.fullmatch(r"(.*/(?:s|scale|level)?)(\d+)", location.full_name, re.DOTALL)):
        return ()
    return (f"{found[1]}{level}" for level in count(int(found[2]) + 1))


def _factors(view: View, full: View) -> tuple[float, ...] | None:
    coarse, fine = view.geometry.in_units(full.geometry.units).voxel_size, full.geometry.voxel_size
    if not (coarse and view.shape[0] == full.shape[0] and min(fine or (1,)) > 0):
        return None
    factors = np.divide(coarse, fine or 1).round(6)
    if factors.min() < 1 or factors[-1] == 1:
        return None
    covers = np.abs(full.shape[1:] / factors - view.shape[1:]) <= 1
    return tuple(factors.tolist()) if covers.all() else None
