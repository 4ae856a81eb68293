"""How well a sample fits one reading of its channels, without segmenting it.

A boundary that cuts a cycle of edges cuts it at least twice. Two kinds of cycle are tested: a unit
square, whose two weakest edges must be about equal; and a long edge with a path of unit edges
between its ends, whose weakest edge it must follow. A poor network raises the misfit of every
reading, so readings are only ever compared with each other.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mws_cli.options.offsets import Offsets

Offset = tuple[int, ...]

_FEWEST_CYCLES = 200
_BLOB = 6
_SLACK = 0.2  # Differences below this are noise.


class _Step(NamedTuple):
    """The channel with the unit edges along an axis, and how to read it."""

    axis: int
    channel: int
    sign: int
    inverted: bool


@dataclass(frozen=True)
class Reading:
    """A z, y, x offset for each channel from `first` on.

    `inverted` says whether the unit channels, and whether the long ones, are high on boundaries.
    """

    offsets: Offsets
    inverted: tuple[bool, bool] = (False, False)
    first: int = 0

    @cached_property
    def long_channels(self) -> list[int]:
        return [c for c, offset in enumerate(self.offsets) if sum(map(abs, offset)) > 1]

    @cached_property
    def steps(self) -> list[_Step]:
        units = (item for item in enumerate(self.offsets) if item[0] not in self.long_channels)
        return sorted(
            _Step(o.index(sum(o)), self.first + c, sum(o), self.inverted[0]) for c, o in units
        )


class Misfit(NamedTuple):
    """The mean squared excess of some cycles, and their number."""

    mean: float
    cycles: int


class Cycles:
    """`levels` is (channel, box, z, y, x) in uint8: from 1 to 255, and 0 where there is no value.

    `keep`, of shape (box, z, y, x), is False under the mask.
    """

    def __init__(self, levels: np.ndarray, keep: np.ndarray | None = None) -> None:
        self.shape = levels.shape[2:]
        self._levels, self._keep = levels, keep
        self._runs: dict[tuple[_Step, int], np.ndarray] = {}
        self._known: dict[tuple[object, ...], Misfit | None] = {}

    def squares(self, reading: Reading) -> Misfit | None:
        """The misfit of the unit squares, over the planes that have them."""
        pairs = list(combinations(self._steps(reading).values(), 2))
        for pair in pairs:
            if pair not in self._known:
                self._known[pair] = self._plane(*pair)
        return pooled([self._known[pair] for pair in pairs])

    def paths(self, reading: Reading, channel: int, offset: Offset | None = None) -> Misfit | None:
        """The misfit of a long channel, taken to have this offset."""
        steps = self._steps(reading)
        key = (
            *steps.values(),
            reading.inverted,
            reading.first + channel,
            offset or reading.offsets[channel],
        )
        if key not in self._known:
            found = self._along(reading, channel, offset)
            self._known[key] = found and _misfit(np.maximum(*found), np.minimum(*found))
        return self._known[key]

    def attracts(self, reading: Reading, channel: int) -> bool:
        """Whether a long channel is high somewhere. Otherwise it says nothing of its offset."""
        levels = self._levels[reading.first + channel]
        high = (-levels if reading.inverted[1] else levels) > 128
        return bool(np.count_nonzero(high) >= _FEWEST_CYCLES)

    def correlation(self, reading: Reading, channel: int, offset: Offset | None = None) -> float:
        """How closely a long channel follows its paths, up to 1. NaN if the sample cannot say."""
        found = self._along(reading, channel, offset)
        if found is None:
            return np.nan
        exists = np.minimum(*found) > 0
        long, path = (values[exists].astype(np.float32) for values in found)
        if len(long) < _FEWEST_CYCLES:
            return np.nan
        long, path = long - long.mean(), path - path.mean()
        spread = float(long.std() * path.std())
        return float((long * path).mean()) / spread if spread else np.nan

    def solidity(self, reading: Reading) -> float:
        """The share of the high in-plane edges that lie in blobs, as objects do, not in lines."""
        steps, span = self._steps(reading), (0, _BLOB, _BLOB)
        if not {1, 2} <= set(steps) or min(self.shape[1:]) <= _BLOB:
            return np.nan
        short, long = (
            np.minimum(*(self._part(self._run(steps[a], n), span, (0, 0, 0)) for a in (1, 2))) > 128
            for n in (1, _BLOB)
        )
        return np.count_nonzero(long) / max(1, int(np.count_nonzero(short)))

    def _along(
        self, reading: Reading, channel: int, offset: Offset | None = None
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """A channel's edges, and the weakest unit edge on a path between the ends of each."""
        offset, steps = offset or reading.offsets[channel], self._steps(reading)
        axes = [axis for axis in range(3) if offset[axis]]
        if not axes or any(a not in steps or abs(offset[a]) >= self.shape[a] for a in axes):
            return None
        path = self._path(steps, offset, axes)
        if len(axes) > 1:  # A corner may stick out of an object. Seldom do both.
            path = np.maximum(path, self._path(steps, offset, axes[::-1]))
        long = self._part(self._levels[reading.first + channel], offset, (0, 0, 0))
        return -long if reading.inverted[1] else long, path  # In uint8, -x is 256 - x, but 0 for 0.

    def _path(self, steps: dict[int, _Step], offset: Offset, axes: Sequence[int]) -> np.ndarray:
        legs, position = [], [0, 0, 0]
        for axis in axes:
            position[axis] = min(offset[axis], 0)
            legs.append(self._part(self._run(steps[axis], abs(offset[axis])), offset, position))
            position[axis] = offset[axis]
        return functools.reduce(np.minimum, legs)

    def _steps(self, reading: Reading) -> dict[int, _Step]:
        return {step.axis: step for step in reading.steps if self.shape[step.axis] > 1}

    def _part(self, array: np.ndarray, span: Sequence[int], by: Sequence[int]) -> np.ndarray:
        """`array[p + by]` for every p at which `p + span` lies in the box."""
        ends = zip(span, by, self.shape, strict=True)
        return array[:, *(slice(max(0, -s) + b, n - max(0, s) + b) for s, b, n in ends)]

    def _run(self, step: _Step, length: int) -> np.ndarray:
        """At each p, the weakest of the next `length` unit edges up an axis."""
        if (step, length) in self._runs:
            return self._runs[step, length]

        def cut(array: np.ndarray, start: int, stop: int) -> np.ndarray:
            return array[(slice(None),) * (step.axis + 1) + (slice(start, stop or None),)]

        if length > 1:
            half = 1 << (length - 1).bit_length() - 1
            shorter, rest = self._run(step, half), length - half
            run = np.minimum(cut(shorter, 0, -rest), cut(shorter, rest, 0))
        else:
            run = cut(self._levels[step.channel], *((0, -1) if step.sign > 0 else (1, 0)))
            run = -run if step.inverted else run
            if self._keep is not None:
                run = run * (cut(self._keep, 0, -1) & cut(self._keep, 1, 0))
        self._runs[step, length] = run
        return run

    def _plane(self, first: _Step, second: _Step) -> Misfit | None:
        span = [int(axis in (first.axis, second.axis)) for axis in range(3)]
        lows, highs = [], []
        for step, across in ((first, second), (second, first)):
            opposite = [int(axis == across.axis) for axis in range(3)]
            sides = [self._part(self._run(step, 1), span, by) for by in ((0, 0, 0), opposite)]
            lows.append(np.minimum(*sides))
            highs.append(np.maximum(*sides))
        return _misfit(np.minimum(np.maximum(*lows), np.minimum(*highs)), np.minimum(*lows))


def _misfit(second: np.ndarray, weakest: np.ndarray) -> Misfit | None:
    if (cycles := int(np.count_nonzero(weakest))) < _FEWEST_CYCLES:
        return None
    gaps, slack = second - weakest, int(255 * _SLACK)
    if cycles < gaps.size:
        gaps *= weakest > 0
    excess = (gaps[gaps > slack] - slack).astype(np.float32)
    return Misfit(float(np.square(excess).sum()) / 255**2 / cycles, cycles)


def pooled(misfits: Sequence[Misfit | None]) -> Misfit | None:
    """The mean of those that are known, each with the same weight."""
    known = [misfit for misfit in misfits if misfit]
    if not known:
        return None
    return Misfit(sum(m.mean for m in known) / len(known), sum(m.cycles for m in known))
