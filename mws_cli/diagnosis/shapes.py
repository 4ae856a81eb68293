"""The two sides of a picture, inside and boundary, and their shapes.

A picture is uint8 of (planes, Y, X). All counts are integers, so no CPU's last digit decides.
"""

from typing import NamedTuple

import numpy as np

from mws_cli.core.ids import connected_pieces


class Sides(NamedTuple):
    """Values up to `cut` are the low side. `separation` is the share of the variance between."""

    cut: int
    low_mean: float
    high_mean: float
    separation: float


def two_sides(values: np.ndarray) -> Sides:
    """Otsu's split (IEEE Trans. SMC 9, 1979). Across a gap in the values it takes the middle."""
    counts, levels = np.bincount(values.ravel(), minlength=256), np.arange(256)
    if np.count_nonzero(counts) < 2:
        return Sides(127, 0.0, 255.0, 0.0)
    below, sums = np.cumsum(counts), np.cumsum(counts * levels)
    above = below[-1] - below
    lows, highs = sums / np.maximum(below, 1), (sums[-1] - sums) / np.maximum(above, 1)
    between = below * (above * (highs - lows) * (highs - lows))
    best = np.flatnonzero(between == between.max())
    cut = int(best[len(best) // 2])
    total = int(below[-1]) * int(counts @ levels**2) - int(sums[-1]) ** 2
    return Sides(cut, float(lows[cut]), float(highs[cut]), float(between[cut]) / total)


def calmed(picture: np.ndarray) -> np.ndarray:
    """The mean of 3 × 3 pixels, weighted 1, 2, 1."""
    wide = np.pad(picture, ((0, 0), (1, 1), (1, 1)), "edge").astype(np.uint16)
    wide = wide[:, :-2] + 2 * wide[:, 1:-1] + wide[:, 2:]
    return ((wide[..., :-2] + 2 * wide[..., 1:-1] + wide[..., 2:] + 8) // 16).astype(np.uint8)


def _facing(side: np.ndarray, other: np.ndarray) -> np.ndarray:
    """For each pixel of a side, how many of its four neighbours are on the other."""
    wide = np.pad(other, ((0, 0), (1, 1), (1, 1))).view(np.uint8)
    return side * (wide[:, :-2, 1:-1] + wide[:, 2:, 1:-1] + wide[:, 1:-1, :-2] + wide[:, 1:-1, 2:])


def intricacy(side: np.ndarray) -> float:
    """log2(outline² / 16 area) of a side's pieces, averaged along the outline.

    That is about 0 for blobs, and grows with each mesh of a net.
    """
    pieces, count = connected_pieces(side, [(0, 1, 0), (0, 0, 1)])
    areas = np.bincount(pieces.ravel(), minlength=count + 1)[1:]
    outlines = np.bincount(pieces.ravel(), _facing(side, ~side).ravel(), count + 1)[1:]
    bits = np.log2(np.maximum(outlines**2 / (16 * areas), 1))
    return round(float(bits @ outlines / max(outlines.sum(), 1)), 3)


def thickness(side: np.ndarray) -> float:
    """The width of a side's lines: twice its area over its outline."""
    return 2 * int(side.sum()) / max(1, int(_facing(side, ~side).sum()))


def on_background(inside: np.ndarray, outside: np.ndarray) -> bool:
    """Whether most of the objects' outline faces a space as wide as their radius.

    In tissue that share is under 0.35, and among nuclei over 0.6.
    """
    outline = int(_facing(inside, ~inside).sum())
    reach = max(2, round(thickness(inside) / 2))
    wide = grown(~grown(~outside, reach), reach + 1) & outside
    return 2 * int(_facing(inside, wide).sum()) > outline


def grown(side: np.ndarray, reach: int) -> np.ndarray:
    """A side, and all that lies within a square of this reach around it."""
    for axis in (1, 2):
        side = np.moveaxis(side.copy(), axis, 0)
        for _ in range(min(reach, len(side))):
            side[1:] |= side[:-1]
            side[:-1] |= side[1:]
        side = np.moveaxis(side, 0, axis)
    return side
