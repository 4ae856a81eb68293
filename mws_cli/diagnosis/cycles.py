"""How well a sample fits one reading of its channels, without segmenting it.

A boundary that cuts a cycle of edges cuts it at least twice. Two kinds of cycle are tested: a unit
square, whose two weakest edges must be about equal; and a long edge with a path of unit edges
between its ends, whose weakest edge it must follow. A poor network raises the misfit of every
reading, so readings are only ever compared with each other.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from mws_cli.core.samples import excess
from mws_cli.options.offsets import Offsets

Offset = tuple[int, ...]

_FEWEST_CYCLES = 200
_BLOB = 6
_SLACK = 51  # Of 255. Differences below this are noise.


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
        self._size, self._strides = levels[0].size, (math.prod(self.shape[1:]), self.shape[2], 1)
        self._runs: dict[tuple[_Step, int], np.ndarray] = {}
        self._known: dict[tuple[object, ...], Misfit | None] = {}
        self._attracts: dict[tuple[int, bool], bool] = {}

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
            self._known[key] = found and _misfit(*found)
        return self._known[key]

    def attracts(self, reading: Reading, channel: int) -> bool:
        """Whether a long channel is high somewhere. Otherwise it says nothing of its offset."""
        if (key := (reading.first + channel, reading.inverted[1])) not in self._attracts:
            high = self._long(reading, channel) > 128
            self._attracts[key] = bool(np.count_nonzero(high) >= _FEWEST_CYCLES)
        return self._attracts[key]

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
        steps = self._steps(reading)
        if not {1, 2} <= set(steps) or min(self.shape[1:]) <= _BLOB:
            return np.nan
        both = (np.minimum(*(self._at(self._run(steps[a], n)) for a in (1, 2))) for n in (1, _BLOB))
        short, long = (x.reshape(-1, *self.shape[1:])[:, :-_BLOB, :-_BLOB] > 128 for x in both)
        return np.count_nonzero(long) / max(1, int(np.count_nonzero(short)))

    def _long(self, reading: Reading, channel: int) -> np.ndarray:
        long = self._levels[reading.first + channel].ravel()
        return -long if reading.inverted[1] else long  # In uint8, -x is 256 - x, but 0 for 0.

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
        return self._long(reading, channel), path

    def _path(self, steps: dict[int, _Step], offset: Offset, axes: Sequence[int]) -> np.ndarray:
        legs, position = [], 0
        for axis in axes:
            shift = offset[axis] * self._strides[axis]
            legs.append(
                self._at(self._run(steps[axis], abs(offset[axis])), position + min(shift, 0))
            )
            position += shift
        return functools.reduce(np.minimum, legs)

    def _steps(self, reading: Reading) -> dict[int, _Step]:
        return {step.axis: step for step in reading.steps if self.shape[step.axis] > 1}

    def _at(self, run: np.ndarray, shift: int = 0) -> np.ndarray:
        return run[self._size + shift : 2 * self._size + shift]

    def _run(self, step: _Step, length: int) -> np.ndarray:
        """At each p, the weakest of the next `length` unit edges up an axis, or 0 at the box's end.

        It is flat, between margins of zeros. So a shift is a slice, and one that wraps meets a 0.
        """
        if (run := self._runs.get((step, length))) is not None:
            return run
        run = self._runs[step, length] = np.zeros(3 * self._size, np.uint8)
        if length > 1:
            half = 1 << (length - 1).bit_length() - 1
            shorter, rest = self._run(step, half), (length - half) * self._strides[step.axis]
            np.minimum(self._at(shorter), self._at(shorter, rest), out=self._at(run))
            return run
        before: Any = (slice(None),) * (step.axis + 1)
        lower, upper = (*before, slice(-1)), (*before, slice(1, None))
        edges = self._levels[step.channel][lower if step.sign > 0 else upper]
        if self._keep is not None:
            edges = edges * (self._keep[lower] & self._keep[upper])
        self._at(run).reshape(-1, *self.shape)[lower] = -edges if step.inverted else edges
        return run

    def _plane(self, first: _Step, second: _Step) -> Misfit | None:
        lows, highs = [], []
        for step, across in ((first, second), (second, first)):
            sides = [self._at(self._run(step, 1), by) for by in (0, self._strides[across.axis])]
            lows.append(np.minimum(*sides))
            highs.append(np.maximum(*sides))
        return _misfit(np.minimum(np.maximum(*lows), np.minimum(*highs)), np.minimum(*lows))


def _misfit(some: np.ndarray, others: np.ndarray) -> Misfit | None:
    cycles, squares = excess(some, others, _SLACK)
    return Misfit(squares / 255**2 / cycles, cycles) if cycles >= _FEWEST_CYCLES else None


def pooled(misfits: Sequence[Misfit | None]) -> Misfit | None:
    """The mean of those that are known, each with the same weight."""
    known = [misfit for misfit in misfits if misfit]
    if not known:
        return None
    return Misfit(sum(m.mean for m in known) / len(known), sum(m.cycles for m in known))
