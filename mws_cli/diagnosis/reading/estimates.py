"""The offset of a long channel, from the data alone: that whose paths it follows most closely."""

import math
from collections.abc import Callable
from functools import cache
from itertools import product

from mws_cli.diagnosis.cycles import Cycles, Offset, Reading
from mws_cli.diagnosis.reading.rivals import follows

_LENGTHS = (1, 3, 9, 27)
_STEPS = [step for step in product((-1, 0, 1), repeat=3) if any(step)]
_CLOSE = 0.7  # A network's channels reach 0.75 to 0.99 at their offsets, and other maps 0.6.


def offset_of(cycles: Cycles, reading: Reading, channel: int) -> Offset | None:
    """Climbs from the best of a few lengths in each direction. None if no offset fits closely."""

    @cache
    def fit(offset: Offset) -> float:
        is_inside = all(2 * abs(s) <= size for s, size in zip(offset, cycles.shape, strict=True))
        is_long = sum(map(abs, offset)) > 1
        found = cycles.correlation(reading, channel, offset) if is_inside and is_long else math.nan
        return -1 if math.isnan(found) else found

    def agreement(offset: Offset) -> float:
        """Sharper than the correlation, which a network's blur draws a voxel short."""
        misfit = cycles.paths(reading, channel, offset) if fit(offset) > fit(near) - 0.02 else None
        return -round(misfit.mean, 3) if misfit else -1

    if not cycles.attracts(reading, channel):
        return None
    starts = (tuple(length * s for s in step) for length in _LENGTHS for step in _STEPS)
    near = _climb(max(starts, key=fit), fit)
    best = _climb(near, agreement)
    is_plain_map = not best[0] and max(map(abs, best)) < 2  # A foreground channel fits so.
    is_close = fit(best) >= _CLOSE and follows(cycles, reading, channel, best)
    # Where a longer one could not be tried, the channel may lead beyond the sample.
    is_cut = any(s and 2 * abs(s) + 2 > size for s, size in zip(best, cycles.shape, strict=True))
    return best if is_close and not is_plain_map and not is_cut else None


def _climb(best: Offset, height: Callable[[Offset], float]) -> Offset:
    while True:
        around = (tuple(map(sum, zip(best, step, strict=True))) for step in _STEPS)
        if height(better := max(around, key=height)) <= height(best):
            return best
        best = better
