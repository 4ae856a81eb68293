"""3D training labels from the ISBI 2012 membrane maps, which tell objects apart only in 2D."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from mws_cli.evaluation.membranes import cells_between
from mws_cli.evaluation.scores import count_overlaps

LEAST_SHARE = 0.5


def labels_from_membranes(membranes):
    """Grow each cell over the membranes, and link it to the section before by overlap.

    Two cells are one object if each is the other's largest overlap, and that covers at least half
    of the smaller one. The links are guesses: good for training, not for scoring.
    """
    labels = np.stack([_grown(section) for section in cells_between(membranes)])
    for before, section in pairwise(labels):
        ids = np.arange(section.max() + 1, dtype=labels.dtype)
        sizes = np.bincount(np.concatenate([before.ravel(), section.ravel()]))
        seen = set()
        table = count_overlaps(section, before)
        for voxels, old, new in sorted(zip(table.voxels, *table[:2], strict=True), reverse=True):
            if not seen & {old, new} and voxels >= LEAST_SHARE * min(sizes[old], sizes[new]):
                ids[new] = old
            seen |= {old, new}
        section[...] = ids[section]
    return labels


def _grown(cells):
    nearest = ndimage.distance_transform_edt(
        cells == 0, return_distances=False, return_indices=True
    )
    return cells[tuple(nearest)]
