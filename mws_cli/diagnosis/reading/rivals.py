"""Find the reading of a sample that fits clearly better than its rivals, if one does."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, permutations, product
from typing import NamedTuple

from mws_cli.diagnosis.cycles import Cycles, Misfit, Offset, Reading, pooled
from mws_cli.options.offsets import Offsets

CLEAR = 1.6  # A reading with this many times less misfit is clearly the better one.
POLARITIES = {"affinity": (False, False), "boundary": (True, True), "priority": (False, True)}

_CHANCE = 2.0  # The misfit of about three plainly broken cycles, which proves nothing.
_STRAY = 2e-5  # Nor do three more in every 100,000.
_DECISIVE = 3  # Where the squares differ this much, the long edges need not be asked.
_COMPARED_CHANNELS = 4
_FOLLOWS = 0.55  # The correlation of a long channel that has its right offset is above this.
_LONGEST_ESTIMATE, _COARSE_STEP = 32, 4


class Winner(NamedTuple):
    """The best of some readings, and how many times better it fits than the next."""

    reading: Reading
    margin: float


def turned(offsets: Offsets, flat: bool) -> list[Offsets]:
    """The offsets in every axis order and with either sign. `flat` keeps z in its place."""
    orders = [order for order in permutations(range(3)) if not (flat and order[0])]
    found = (
        tuple(tuple(sign * o[a] for a in order) for o in offsets)
        for order in orders
        for sign in (1, -1)
    )
    return list(dict.fromkeys(found))


def turned_preset(offsets: Offsets, flat: bool) -> list[Offsets]:
    """As `turned`, but a 2D preset stays in its plane: on its edge it would escape most cycles."""
    return turned(offsets, flat or not any(z for z, _, _ in offsets))


def gain(cycles: Cycles, reading: Reading, rival: Reading) -> float:
    """How many times better the rival fits, on the cycles that both have."""
    squares = _ratio(cycles.squares(reading), cycles.squares(rival))
    if reading.inverted == rival.inverted and not 1 / _DECISIVE < squares < _DECISIVE:
        return squares
    long = sorted(
        set(reading.long_channels) & set(rival.long_channels),
        key=lambda c: [
            (bool(r.offsets[c][0]), max(map(abs, r.offsets[c])) > 12) for r in (reading, rival)
        ],
    )
    telling = (c for c in long if cycles.attracts(reading, c) or cycles.attracts(rival, c))
    both = ((cycles.paths(reading, c), cycles.paths(rival, c)) for c in telling)
    if pairs := list(islice(filter(all, both), _COMPARED_CHANNELS)):
        return squares * _ratio(*map(pooled, zip(*pairs, strict=True)))
    if reading.inverted[0] == rival.inverted[0]:
        return squares
    # Blur makes squares a poor judge of polarity, but objects are still thicker than boundaries.
    thicker = (cycles.solidity(rival) + 0.1) / (cycles.solidity(reading) + 0.1)
    return squares * (thicker if math.isfinite(thicker) else 1)


def _ratio(first: Misfit | None, second: Misfit | None) -> float:
    if not (first and second):
        return 1.0
    floor = _CHANCE / min(first.cycles, second.cycles) + _STRAY
    return (first.mean + floor) / (second.mean + floor)


def best_of(cycles: Cycles, readings: Sequence[Reading]) -> Winner:
    """The earliest reading wins a tie."""
    best = readings[0]
    for rival in readings[1:]:
        if gain(cycles, best, rival) > 1:
            best = rival
    others = (gain(cycles, other, best) for other in readings if other != best)
    return Winner(best, min(others, default=1.0))


def directedness(cycles: Cycles, reading: Reading) -> float:
    """How much worse the fit is with y and x swapped. Unit edges mind that the most."""
    swapped = replace(reading, offsets=tuple((z, x, y) for z, y, x in reading.offsets))
    return gain(cycles, swapped, reading)


def tells_axes_apart(cycles: Cycles, reading: Reading) -> bool:
    """Images, labels and noise do not."""
    return directedness(cycles, reading) >= CLEAR


def with_mirrors(cycles: Cycles, reading: Reading) -> Reading:
    """The reading with each axis reversed that clearly fits better so."""
    for axis in range(3):
        offsets = tuple((*o[:axis], -o[axis], *o[axis + 1 :]) for o in reading.offsets)
        mirrored = replace(reading, offsets=offsets)
        if mirrored != reading and gain(cycles, reading, mirrored) >= CLEAR:
            reading = mirrored
    return reading


def follows(cycles: Cycles, reading: Reading, channel: int, offset: Offset) -> bool:
    """Whether a channel has edges of about this offset. Maps of shape look the same both ways."""
    ahead = cycles.correlation(reading, channel, offset)
    behind = cycles.correlation(reading, channel, tuple(-step for step in offset))
    return ahead >= _FOLLOWS and ahead - behind >= 0.1


def estimate(cycles: Cycles, reading: Reading, channel: int) -> Offset | None:
    """The in-plane offset that a channel fits best, going by the reading's unit channels."""

    def misfit(offset: Offset) -> float:
        found = cycles.paths(reading, channel, offset) if any(offset) else None
        return found.mean if found else math.inf

    if not cycles.attracts(reading, channel):
        return None
    reach = [
        min(_LONGEST_ESTIMATE, size // 2) // _COARSE_STEP * _COARSE_STEP
        for size in cycles.shape[1:]
    ]
    best = min(product([0], *(range(-r, r + 1, _COARSE_STEP) for r in reach)), key=misfit)
    for _ in range(2 * _COARSE_STEP):
        best = min(
            [best, *product([0], *(range(step - 1, step + 2) for step in best[1:]))], key=misfit
        )
    return best if follows(cycles, reading, channel, best) else None


def may_be_off(cycles: Cycles, reading: Reading, channel: int) -> bool:
    """Whether a long in-plane channel fits a shorter, longer or opposite offset about as well."""
    offset = reading.offsets[channel]
    if offset[0] or not (own := cycles.paths(reading, channel)):
        return False
    probes = (tuple(round(step * factor) for step in offset) for factor in (0.6, 1.4, -1))
    shorter, longer, opposite = (_ratio(own, cycles.paths(reading, channel, p)) for p in probes)
    # A network is timid on long edges, so a longer one may tie. A shorter is then far worse.
    return max(shorter, opposite) > 0.95 or (longer > 0.95 and shorter * longer > 0.7)


def corrections(cycles: Cycles, reading: Reading) -> dict[int, Offset]:
    """Estimates for the long in-plane channels that clearly fit another offset than their own."""
    found = {}
    for channel in reading.long_channels:
        if may_be_off(cycles, reading, channel) and (better := estimate(cycles, reading, channel)):
            offset, own = reading.offsets[channel], cycles.paths(reading, channel)
            is_far = max(abs(a - b) for a, b in zip(offset, better, strict=True)) > 1
            closer = cycles.correlation(reading, channel, better) - cycles.correlation(
                reading, channel
            )
            if (
                is_far
                and not closer < 0.08
                and _ratio(own, cycles.paths(reading, channel, better)) >= CLEAR
            ):
                found[channel] = better
    return found
