"""A threshold for mean linkage, from its own merges.

A merge lowers the entropy of the segments' sizes. If it is right, the variation of information to
the truth falls by just that much, and if it is wrong, it rises by as much. So the best threshold is
where the wrong merges begin to outweigh the right ones. Summed by score, the entropy has two hills:
objects are put together at high scores, and collapse into one at low scores. The threshold is the
valley between them.

Scores are spread by the arcsine of their root, which widens both ends, where saturated predictions
crowd. All widths are shares of the span of the merges, so a network's calibration matters little.
"""

import math
from dataclasses import dataclass

import numpy as np

_LARGEST = 65504  # In half precision.
_BINS = 100  # To a span.
_TAILS = 0.02  # Of the entropy on each side, which the span leaves out.
_LEAST_SPAN = 0.3  # In radians. In one narrow hill, single merges would pass for hills.
_SMOOTHING = 7  # Bins. From 5 to 10 the result is much the same.
_COLLAPSE = 0.2  # The least share below a valley. The last few merges leave gaps of their own.
_ASSEMBLY = 0.25  # The least share above it. Less than that is the tail of the collapse.
_EMPTY = 0.03  # Of a hill's height.
_SHALLOW = 0.75  # Of the mean height. A valley that is higher decides nothing.
_NO_BOUNDARY = 0.8  # A single hill above this score is no collapse.


@dataclass(frozen=True)
class Curve:
    """The entropy that merges remove by their score, and the threshold that follows from it."""

    scores: np.ndarray
    heights: np.ndarray
    threshold: float
    is_clear: bool = True


def tally(merges: np.ndarray) -> np.ndarray:
    """The whole bits that MERGE records remove, for each score in half precision.

    The records are in the order of merging. The tallies of separate parts of a linkage add up.
    """
    first, second = np.maximum(merges["sizes"], 1).T.astype(np.float64)
    both = first + second
    bits = np.rint(first * np.log2(both / first) + second * np.log2(both / second))
    scores = np.minimum.accumulate(merges["score"]).clip(-_LARGEST, _LARGEST).astype(np.float16)
    sums = np.zeros(2**16, np.int64)
    np.add.at(sums, scores.view(np.uint16), bits.astype(np.int64))
    return sums


def choose_threshold(sums: np.ndarray, inside: float | None = None) -> Curve:
    """`sums` is the tally of a linkage that ran to the end.

    `inside` is the affinity from which a voxel is inside an object, if that is known. The work is
    in integers, so that no CPU's last digit decides.
    """
    if not (codes := np.flatnonzero(sums)).size:
        return Curve(np.array([0.0, 1.0]), np.zeros(2), 0.5)
    scores = codes.astype(np.uint16).view(np.float16).astype(np.float64)
    bits, scores = sums[codes[np.argsort(scores, kind="stable")]], np.sort(scores)
    low, high = (0.0, 1.0) if scores[0] > -0.05 and scores[-1] < 1.05 else scores[[0, -1]]
    width = (high - low) or 1.0
    angles = np.round(np.arcsin(np.sqrt(((scores - low) / width).clip(0, 1))), 9)
    shares = np.cumsum(bits) / bits.sum()
    start, middle, end = angles[np.searchsorted(shares, [_TAILS, 0.5, 1 - _TAILS])]
    step = max(end - start, _LEAST_SPAN) / _BINS
    centres = start + step * np.arange(-_BINS, 2 * _BINS + 1)
    bins = np.rint((angles - centres[0]) / step).astype(int).clip(0, len(centres) - 1)
    counts = np.rint(np.bincount(bins, bits, len(centres)) * (2**30 / bits.sum())).astype(np.int64)
    bell = np.exp(-0.5 * (np.arange(-6 * _SMOOTHING, 6 * _SMOOTHING + 1) / _SMOOTHING) ** 2)
    heights = np.convolve(counts, np.rint(bell * (2**28 / bell.sum())).astype(np.int64), "same")

    along = low + width * np.sin(centres.clip(0, math.pi / 2)) ** 2
    # Up to halfway from the weakest boundaries to the inside, a merge is across a boundary.
    firm = 0 if inside is None else int(np.searchsorted(along, (along[_BINS] + inside) / 2))
    firm = min(firm, len(along) - 1)
    at, is_clear = _valley(heights, np.cumsum(counts) / 2**30, 2**58 / _BINS, firm)
    if at is None:
        is_clear = math.sin(middle) ** 2 < _NO_BOUNDARY
        at = _foot(heights, bins[np.searchsorted(shares, 0.5)], 1 if is_clear else -1)
        at = max(at, firm) if is_clear else at
    threshold = round(float(along[at]), 3 - math.floor(math.log10(width)))
    shown = (centres >= 0) & (centres <= math.pi / 2)
    return Curve(along[shown], heights[shown] / heights.max(), threshold, is_clear)


def _valley(
    heights: np.ndarray, below: np.ndarray, mean: float, firm: int
) -> tuple[int | None, bool]:
    """The bin that lies deepest between two hills, and whether that is clear.

    Most of the upper hill lies above `firm`, or else it is only a part of the collapse.
    """
    rims = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    depths = (rims - heights) * (below <= 1 - _ASSEMBLY) * (1 - below <= 2 * (1 - below[firm]))
    usual = _middle_of_highest(depths * (below >= _COLLAPSE))
    if usual is not None and heights[usual] <= _SHALLOW * mean:
        return usual, True
    # A few large objects have a small collapse, which must then stand well apart.
    apart = _middle_of_highest(depths * (heights < _EMPTY * rims) * (below > _TAILS))
    return (usual, False) if apart is None else (apart, True)


def _middle_of_highest(values: np.ndarray) -> int | None:
    if values.max() <= 0:
        return None
    start = int(values.argmax())
    return start + int(np.argmax(values[start:] != values[start])) // 2


def _foot(heights: np.ndarray, start: int, direction: int) -> int:
    """Where the only hill levels out: the point that lies deepest under a line from its top.

    The fragments are then nearly the objects, or all of one object.
    """
    slope = heights[start::direction][:_BINS]
    return start + direction * int(np.argmin(slope / slope.max() + np.arange(len(slope)) / _BINS))
