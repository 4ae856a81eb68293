"""Scores for objects on a background. 0 is background in both volumes, and every voxel counts."""

from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass

import numpy as np

from mws_cli.evaluation.scores import Overlaps, mean_scores, score_overlaps


@dataclass(frozen=True)
class ObjectScores:
    """All are best at 1. Objects match if their intersection over union is above a half."""

    f1_score: float
    precision: float
    recall: float
    foreground_iou: float


def score_objects(table: Overlaps) -> ObjectScores:
    """Above a half, no object can match two others, so there is no assignment to solve."""
    n, both = table.voxels, (table.true != 0) & (table.proposed != 0)
    (true_ids, t), (proposed_ids, s) = (np.unique(ids, return_inverse=True) for ids in table[:2])
    union = np.bincount(t, n)[t] + np.bincount(s, n)[s] - n
    matches = int(np.count_nonzero(both & (2 * n > union)))
    true, proposed = int((true_ids != 0).sum()), int((proposed_ids != 0).sum())
    if not true + proposed:
        return ObjectScores(1.0, 1.0, 1.0, 1.0)
    iou = n[both].sum() / n[(table.true != 0) | (table.proposed != 0)].sum()
    f1 = 2 * matches / (true + proposed)
    return ObjectScores(f1, matches / max(proposed, 1), matches / max(true, 1), float(iou))


def all_scores(tables: Sequence[Overlaps]) -> dict[str, float]:
    """Every score, averaged over the tables that have any truth. One at least must."""
    known = [table for table in tables if table.true.any()]
    scores = mean_scores([score_overlaps(table) for table in known])
    objects = [astuple(score_objects(table)) for table in known]
    return asdict(scores) | asdict(ObjectScores(*np.mean(objects, axis=0).tolist()))
