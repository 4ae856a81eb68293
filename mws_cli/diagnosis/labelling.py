"""What a sample of an array of IDs shows: an image, a mask, or IDs that hold for one section."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

import numpy as np

from mws_cli.core.ids import connected_pieces, run_starts
from mws_cli.text.wording import counted
from mws_cli.volumes import Box, View
from mws_cli.volumes.boxes import box_at, overlap, whole
from mws_cli.volumes.labels import read_ids

Crops = Sequence[np.ndarray]

CROPS = 8
FEWEST_PIECES = 4
_CROP_SHAPE = (2, 384, 384)
_MOST_TRIED = 64
_FEWEST_VOXELS, _FEWEST_SHARED = 500, 16
_MOST_CLASSES = 3
_CONTINUED = 0.75  # Nearly all true objects go on. Numbered row by row, half may by chance.
_MARKS = (-1, -2, -3, 2**32 - 1, 2**64 - 1, 2**64 - 2, 2**64 - 3)


def crop_boxes(shape: Sequence[int]) -> list[Box]:
    """Where to look in (Z, Y, X), the same each time."""
    grid = [-(-size // step) for size, step in zip(shape, _CROP_SHAPE, strict=True)]
    cells = math.prod(grid)
    picks = np.random.default_rng(0).choice(cells, min(cells, _MOST_TRIED), replace=False)
    corners = np.transpose(np.unravel_index(picks, grid)) * _CROP_SHAPE
    corners = np.minimum(corners, np.subtract(shape, _CROP_SHAPE)).clip(0)
    return [overlap(box_at(start, _CROP_SHAPE), whole(shape)) for start in corners.tolist()]


def sample(labels: View, count: int = CROPS) -> list[np.ndarray]:
    """Up to `count` crops (Z, Y, X) of IDs that are not all 0."""
    crops = (read_ids(labels, box) for box in crop_boxes(labels.shape))
    return [crop.copy() for crop in islice(filter(np.any, crops), count)]


def ids_in(crops: Crops) -> set[int]:
    """The IDs but 0, as Python's integers, since crops may differ in type."""
    flats = (crop.ravel() for crop in crops if crop.size)
    return {id_ for flat in flats for id_ in np.unique(flat[run_starts(flat)]).tolist()} - {0}


def is_image(crops: Crops) -> bool:
    """Whether many voxels differ from both of their neighbours in a row, as few do in labels."""
    lone = total = 0
    for crop in crops:
        left, centre, right = crop[..., :-2], crop[..., 1:-1], crop[..., 2:]
        lone += int(np.count_nonzero((left != centre) & (centre != right) & (centre != 0)))
        total += int(np.count_nonzero(centre))
    return total >= _FEWEST_VOXELS and lone > 0.3 * total and len(ids_in(crops)) > 16


def regions(mask: np.ndarray) -> tuple[np.ndarray, int]:
    """The 4-connected regions of a section, and their count."""
    return connected_pieces(mask, ((0, -1, 0), (0, 0, -1)))


def shared_ids(crops: Crops) -> str | None:
    """If a few labels each cover many separate regions, as in masks and classes: that fact."""
    if len(values := ids_in(crops)) > _MOST_CLASSES:
        return None
    masks = [section == value for crop in crops for section in crop for value in values]
    if np.mean([regions(mask)[1] for mask in masks if mask.any()]) < FEWEST_PIECES:
        return None
    return f"has only {counted(len(values), 'label')} besides 0, in many separate regions"


def ids_start_again(crops: Crops) -> bool:
    """Whether many IDs that two sections share lie in different places there."""
    shared = continued = 0
    for above, below in (pair for crop in crops for pair in pairwise(crop)):
        shared += len(ids_in([above]) & ids_in([below]))
        continued += len(ids_in([above[above == below]]))
    return shared >= _FEWEST_SHARED and continued < _CONTINUED * shared


def marks(crops: Crops) -> list[int]:
    """The values that other tools reserve for voxels without a label."""
    values = ids_in(crops)
    found = [mark for mark in _MARKS if mark in values]
    return found if sum(value < 0 for value in values) <= len(found) else []


def rounded_ids(labels: View, crops: Crops) -> Iterator[str]:
    """Floats hold whole numbers exactly only up to a limit."""
    if labels.dtype.kind == "f":
        limit = 2 ** (np.finfo(labels.dtype).nmant + 1)
        if max(ids_in(crops)) > limit:
            yield (
                f"{labels.name} has IDs above {limit:,}, which {labels.dtype} rounds, so objects "
                "may share one. Export the labels again, as integers."
            )
