"""Scores of a segmentation against ground truth, from the table of their overlaps.

Voxels whose true label is 0 are left out. With overlaps n, true sizes t and proposed sizes s:

- Rand score = 2 Σn² / (Σt² + Σs²) and VI score = 2 I(S;T) / (H(S) + H(T)), as in the ISBI 2012
  challenge (Arganda-Carreras et al. 2015). Each voxel proposed as 0 is a segment of its own.
- VI split = H(S|T) and VI merge = H(T|S), in bits, with proposed 0 as an ordinary label.
- The adapted Rand error is scikit-image's: no self-pairs, and proposed 0 is an ordinary label.

The table has one row per pair of labels that meet, so its size does not depend on the IDs.
"""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Scores:
    """The first two are best at 1, the others at 0."""

    rand_score: float
    vi_score: float
    vi_split: float
    vi_merge: float
    adapted_rand_error: float


class Overlaps(NamedTuple):
    """For each pair of a true and a proposed label, the number of voxels that they share."""

    true: np.ndarray
    proposed: np.ndarray
    voxels: np.ndarray

    def known(self) -> "Overlaps":
        """The rows whose true label is not 0."""
        return Overlaps(*(column[self.true != 0] for column in self))


def count_overlaps(labels: np.ndarray, truth: np.ndarray) -> Overlaps:
    """The table for two integer arrays of one shape."""
    true, proposed = truth.ravel(), labels.ravel()
    runs = _run_starts(true, proposed)  # far fewer than voxels, so the sort is cheap
    lengths = np.diff(runs, append=true.size)
    return _add_repeats(
        Overlaps(true[runs].astype(np.uint64), proposed[runs].astype(np.uint64), lengths)
    )


def relabelled(table: Overlaps, labels: np.ndarray) -> Overlaps:
    """The table after each proposed ID `i` has become `labels[i]`."""
    return _add_repeats(table._replace(proposed=labels[table.proposed]))


def pool_overlaps(tables: Iterable[Overlaps]) -> Overlaps:
    """The table of a volume, from those of one or more parts, in memory near its final size."""
    held: list[Overlaps] = []
    waiting = 0
    for table in tables:
        held.append(table)
        waiting += len(table.voxels)
        if waiting > 2 * len(held[0].voxels):
            held, waiting = [_join(held)], 0
    return _join(held)


def score_overlaps(table: Overlaps) -> Scores:
    """The scores of a table with at least one known row."""
    table = table.known()
    n = table.voxels.astype(np.float64)
    t, s = _sizes(table.true, n), _sizes(table.proposed, n)
    total = n.sum()
    h_true, h_joint = _entropy(t, total), _entropy(n, total)

    labelled = table.proposed != 0
    n_isbi, s_isbi = n[labelled], _sizes(table.proposed[labelled], n[labelled])
    singles = n[~labelled].sum()
    h_singles = singles / total * np.log2(total)
    h_both = _entropy(s_isbi, total) + h_singles + h_true
    information = max(h_both - _entropy(n_isbi, total) - h_singles, 0.0)

    return Scores(
        rand_score=_ratio(2 * (n_isbi @ n_isbi + singles), t @ t + s_isbi @ s_isbi + singles),
        vi_score=_ratio(2 * information, h_both),
        vi_split=max(h_joint - h_true, 0.0),
        vi_merge=max(h_joint - _entropy(s, total), 0.0),
        adapted_rand_error=1 - _ratio(2 * (n @ n - total), t @ t + s @ s - 2 * total),
    )


def mean_scores(scores: Sequence[Scores]) -> Scores:
    """Each score averaged, as the ISBI challenge does over sections."""
    return Scores(*np.mean([astuple(one) for one in scores], axis=0).tolist())


def score_sections(labels: np.ndarray, truth: np.ndarray) -> Scores:
    """The mean over those sections of two (Z, Y, X) arrays that have ground truth."""
    tables = map(count_overlaps, labels, truth)
    return mean_scores([score_overlaps(table) for table in tables if table.true.any()])


def _run_starts(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    starts = np.ones(first.size, bool)
    starts[1:] = (first[1:] != first[:-1]) | (second[1:] != second[:-1])
    return np.flatnonzero(starts)


def _add_repeats(table: Overlaps) -> Overlaps:
    order = np.lexsort((table.proposed, table.true))
    true, proposed, voxels = (column[order] for column in table)
    rows = _run_starts(true, proposed)
    return Overlaps(true[rows], proposed[rows], np.add.reduceat(voxels, rows))


def _join(tables: Sequence[Overlaps]) -> Overlaps:
    return _add_repeats(Overlaps(*map(np.concatenate, zip(*tables, strict=True))))


def _sizes(ids: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    return np.bincount(np.unique(ids, return_inverse=True)[1], voxels)


def _entropy(sizes: np.ndarray, total: float) -> float:
    return float(sizes / total @ np.log2(total / sizes))


def _ratio(agreement: float, possible: float) -> float:
    """Where there is nothing to disagree on, the agreement is perfect."""
    return min(float(agreement / possible), 1.0) if possible > 0 else 1.0
