"""One time point of a series, chosen for every input of a command at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from mws_cli.errors import InputError
from mws_cli.volumes.base import Volume
from mws_cli.volumes.boxes import Box

_chosen: ContextVar[tuple[int | None, str | None]] = ContextVar("time", default=(None, None))


@contextmanager
def at_time(index: int | None, axes: str | None = None) -> Iterator[None]:
    """In this block, a series opens as that time point. `axes` is what the user says of them."""
    token = _chosen.set((index, axes))
    try:
        yield
    finally:
        _chosen.reset(token)


def chosen_point(volume: Volume) -> Volume:
    """The volume itself, unless it is a series and a time point is chosen."""
    index, given = _chosen.get()
    fitting = given.lower() if given and len(given) == volume.ndim else None
    axes = volume.axes or fitting or "t" * (volume.ndim > 4)
    if index is None or "t" not in axes or (count := volume.shape[axes.index("t")]) == 1:
        return volume
    if index >= count:
        volume.close()
        raise InputError(f"--time {index} is not in {volume.name}, which has 0 to {count - 1}.")
    return TimePoint(volume, axes.index("t"), index)


def check_series(volumes: list[Volume], index: int | None) -> None:
    if index and not any(isinstance(volume, TimePoint) for volume in volumes):
        raise InputError(
            f"--time {index} needs a series, and {volumes[0].name} has no time axis with several "
            "points. Leave out --time, or name the axes in its metadata."
        )


class TimePoint(Volume):
    """A series whose time axis is cut to one point."""

    def __init__(self, series: Volume, axis: int, index: int) -> None:
        self._series, self._axis, self.index = series, axis, index
        shape, chunks = ((*s[:axis], 1, *s[axis + 1 :]) for s in (series.shape, series.chunks))
        described = series.axes, series.attributes, series.geometry
        super().__init__(series.location, shape, series.dtype, chunks, *described)

    def _at(self, box: Box, index: int) -> Box:
        return (*box[: self._axis], slice(index, index + 1), *box[self._axis + 1 :])

    def _read(self, box: Box) -> np.ndarray:
        return self._series.read(self._at(box, self.index))

    def _stored(self, cells: Box) -> np.ndarray | None:
        return self._series._stored(self._at(cells, self.index // self._series.chunks[self._axis]))

    def other_paths(self) -> list[Path]:
        return self._series.other_paths()

    def close(self) -> None:
        self._series.close()
