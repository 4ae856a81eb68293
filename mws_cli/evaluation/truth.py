"""Signs that true labels are incomplete, or are not one ID for each object.

Each sign is a message for a warning with the code `truth`. Values are judged from a sample.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise, product

import numpy as np

from mws_cli.evaluation.membranes import cells_between
from mws_cli.text.wording import counted
from mws_cli.volumes import Box, View, whole
from mws_cli.volumes.boxes import box_at, extent, overlap
from mws_cli.volumes.labels import read_ids

Crops = Sequence[np.ndarray]

CROPS = 8
_CROP_SHAPE = (2, 384, 384)
_MOST_TRIED = 64
_FACE_SIDE = 256
_FEWEST_CUT = 16  # voxels on a chunk's face
_THINNEST = 16  # A thinner chunk may lie within a membrane.
_TAPER = 4  # layers over which an object that ends by itself narrows
_FEWEST_VOXELS, _FEWEST_SHARED = 500, 16
_MOST_CLASSES, _FEWEST_PIECES = 3, 4
_MARKS = (-1, -2, -3, 2**32 - 1, 2**64 - 1, 2**64 - 2, 2**64 - 3)


def truth_warnings(
    truth: View,
    first: int | None,
    membranes: bool,
    per_section: bool,
    per_section_flag: str = "--per-slice",
) -> list[dict[str, str]]:
    """What is doubtful about scoring against a truth (Z, Y, X), which is cut to what is scored.

    `first` is the number that `--slices` has for its first section, or None if other sections
    cannot be chosen, since a file covers these only.
    """
    doubts = _value_doubts(truth, membranes, per_section, per_section_flag)
    return as_warnings([*absent_chunks(truth, first), *doubts])


def as_warnings(doubts: Iterable[str]) -> list[dict[str, str]]:
    """In the form of reports, and of `Concerns.add_stored`."""
    return [{"code": "truth", "message": doubt} for doubt in doubts]


def _value_doubts(
    truth: View, membranes: bool, per_section: bool, per_section_flag: str
) -> Iterator[str]:
    if not (crops := sample(truth)):
        return
    name = truth.name
    if membranes or _values(crops).size == 1:
        if _is_inverted(crops):
            then = "" if membranes else ", and add --membranes"
            yield (
                f"{name} looks like a membrane map with 0 in the cells. Invert it, so that the "
                f"membranes are 0{then}."
            )
            return
        if membranes:
            if all(crop.all() for crop in crops):
                yield f"{name} seems to hold no 0, so no membranes. Set the membranes to 0."
            return
    if is_image(crops):
        yield (
            f"{name} looks like an image or a map of probabilities, not labels: its values change "
            "from voxel to voxel. Give the true labels, as the second argument."
        )
    elif fact := shared_ids(crops):
        remedy = "If it is a membrane map or a mask, add --membranes"
        remedy = remedy if _values(crops).size == 1 else "Give each object an ID of its own"
        yield f"{name} {fact}, and each label is scored as one object. {remedy}."
    elif not per_section and ids_start_again(crops):
        yield (
            f"The IDs of {name} seem to start again in each section, so unrelated cells are scored "
            f"as one object. Add {per_section_flag}."
        )
    for mark in marks(crops):
        yield (
            f"{name} holds {mark}, which usually marks unlabelled voxels, but is scored as one "
            "object. Set those voxels to 0."
        )
    yield from rounded_ids(truth, crops)


def sample(labels: View, count: int = CROPS) -> list[np.ndarray]:
    """Up to `count` crops (Z, Y, X) of IDs that are not all 0, the same each time."""
    grid = [-(-size // step) for size, step in zip(labels.shape, _CROP_SHAPE, strict=True)]
    cells = math.prod(grid)
    picks = np.random.default_rng(0).choice(cells, min(cells, _MOST_TRIED), replace=False)
    corners = np.transpose(np.unravel_index(picks, grid)) * _CROP_SHAPE
    corners = np.minimum(corners, np.subtract(labels.shape, _CROP_SHAPE)).clip(0)
    crops = (read_ids(labels, box_at(start, _CROP_SHAPE)) for start in corners.tolist())
    return [crop.copy() for crop in islice(filter(np.any, crops), count)]


def is_image(crops: Crops) -> bool:
    """Whether many voxels differ from both of their neighbours in a row, as few do in labels."""
    lone = total = 0
    for crop in crops:
        left, centre, right = crop[..., :-2], crop[..., 1:-1], crop[..., 2:]
        lone += _count((left != centre) & (centre != right) & (centre != 0))
        total += _count(centre)
    return total >= _FEWEST_VOXELS and lone > 0.3 * total and _values(crops).size > 16


def shared_ids(crops: Crops) -> str | None:
    """If a few labels each cover many separate regions, as in masks and classes: that fact."""
    if (values := _values(crops)).size > _MOST_CLASSES:
        return None
    masks = [section == value for crop in crops for section in crop for value in values]
    pieces = [cells_between(mask[np.newaxis]).max() for mask in masks if mask.any()]
    if np.mean(pieces) < _FEWEST_PIECES:
        return None
    return f"has only {counted(values.size, 'label')} besides 0, in many separate regions"


def ids_start_again(crops: Crops) -> bool:
    """Whether most IDs that two sections share lie in different places there."""
    shared = continued = 0
    for above, below in (pair for crop in crops for pair in pairwise(crop)):
        shared += _count(np.intersect1d(above, below))
        continued += _count(np.unique(above[above == below]))
    return shared >= _FEWEST_SHARED and continued < 0.5 * shared


def marks(crops: Crops) -> list[int]:
    """The values that other tools reserve for voxels without a label."""
    values = _values(crops).tolist()
    found = [mark for mark in _MARKS if mark in values]
    return found if sum(value < 0 for value in values) <= len(found) else []


def rounded_ids(labels: View, crops: Crops) -> Iterator[str]:
    """Floats hold whole numbers exactly only up to a limit."""
    if labels.dtype.kind == "f":
        limit = 2 ** (np.finfo(labels.dtype).nmant + 1)
        if _values(crops).max() > limit:
            yield (
                f"{labels.name} has IDs above {limit:,}, which {labels.dtype} rounds, so objects "
                "may share one. Export the labels again, as integers."
            )


def absent_chunks(labels: View, first: int | None) -> Iterator[str]:
    """Absent chunks that cut through objects. `first` is as in `truth_warnings`.

    Chunks that are all 0 are seldom written, so absence alone says nothing.
    """
    stored = labels.stored_chunks()
    if stored is None or stored.all() or not stored.any():
        return
    faces = _faces(stored, ~stored & ~_left_blank(stored, labels.chunks[0]))
    met = [(face[0], *_labels_at(labels, *face)) for face in islice(faces, _MOST_TRIED)]
    cut = [cell for cell, _, is_cut in met if is_cut]
    if 2 * len(cut) <= sum(is_near for _, is_near, _ in met):
        return
    count, box = _count(~stored), _box(labels, cut[0])
    corner = zip(box, labels.chunk_origin, strict=True)
    where = ",".join(f"{side.start + at}:{side.stop + at}" for side, at in corner)
    remedy = "Copy or write it again"
    ends = np.flatnonzero(np.diff(stored.all(axis=(1, 2)), prepend=False, append=False))
    if ends.size and first is not None:
        start, stop = max(ends.reshape(-1, 2).tolist(), key=np.ptp)
        top, bottom = _box(labels, (start, 0, 0))[0].start, _box(labels, (stop - 1, 0, 0))[0].stop
        remedy += f", or use the complete sections with --slices {first + top}:{first + bottom}"
    yield (
        f"{count:,} of {counted(stored.size, 'chunk')} of {labels.name} "
        f"{'is' if count == 1 else 'are'} absent, and objects are cut off, such as at {where}. "
        f"{remedy}."
    )


def _left_blank(stored: np.ndarray, depth: int) -> np.ndarray:
    """The chunks that lie outside a labelled crop, or in sections that were passed over."""
    hull = tuple(slice(own.min(), own.max() + 1) for own in np.nonzero(stored))
    blank = np.zeros_like(stored)
    if _count(np.less(stored[hull].shape, stored.shape)) > 1:
        blank = ~blank
        blank[hull] = False
    if depth == 1:
        skipped = np.logical_not(stored.any(axis=(1, 2)))
        if skipped[hull[0]].mean() < 0.3:  # Then a gap is no annotator's choice.
            skipped[hull[0]] = False
        blank[skipped] = True
    return blank


def _faces(stored: np.ndarray, absent: np.ndarray) -> Iterator[tuple[list[int], int, int]]:
    """Absent chunks, each with the axis and side of a stored neighbour; the most enclosed first."""
    around, inner = np.pad(stored, 1), (slice(1, -1),) * 3
    sides = {
        (axis, side): absent & np.roll(around, -side, axis)[inner]
        for axis, side in product(range(3), (-1, 1))
    }
    counts = np.asarray(np.sum(list(sides.values()), axis=0, dtype=np.int8))
    cells = np.argwhere(counts)
    for cell in cells[np.argsort(-counts[*cells.T], kind="stable")[:_MOST_TRIED]].tolist():
        yield from ((cell, *face) for face, meets in sides.items() if meets[*cell])


def _labels_at(labels: View, cell: list[int], axis: int, side: int) -> tuple[bool, bool]:
    """Whether labels come near a chunk's face, and whether they reach it at full width."""
    box = _box(labels, cell)
    if min(extent(box)[1:]) < _THINNEST:
        return False, False
    slab = [slice(s.start, min(s.stop, s.start + _FACE_SIDE)) for s in box]
    start = box[axis].stop if side > 0 else box[axis].start - _TAPER
    slab[axis] = slice(max(start, 0), start + _TAPER)
    fill = labels.read(box_at([s.start for s in box], (1, 1, 1))).item()
    layers = np.moveaxis(labels.read(tuple(slab)) != fill, axis, 0)[::side]
    near, far = _count(layers[0]), _count(layers[-1])
    least = _FEWEST_CUT if axis else max(layers[0].size / 2, _FEWEST_CUT**2)
    return far >= _FEWEST_CUT, near == layers[0].size or near >= max(least, 0.9 * far)


def _box(view: View, cell: Sequence[int]) -> Box:
    """The part of a view that lies in one of its chunks."""
    start = np.multiply(cell, view.chunks) - np.mod(view.chunk_origin, view.chunks)
    return overlap(box_at(start.tolist(), view.chunks), whole(view.shape))


def _values(crops: Crops) -> np.ndarray:
    """The IDs but 0, as Python's integers, since crops may differ in type."""
    return np.array(
        sorted({id_ for crop in crops for id_ in np.unique(crop).tolist()} - {0}), object
    )


def _count(values: np.ndarray) -> int:
    return int(np.count_nonzero(values))


def _is_inverted(crops: Crops) -> bool:
    """Whether the zeros are the greater part, and fall into many cells."""
    zeros = largest = pieces = 0
    for section in (section for crop in crops for section in crop):
        sizes = np.bincount(cells_between(section[np.newaxis] == 0).ravel().astype(np.intp))[1:]
        zeros, largest, pieces = (
            zeros + sizes.sum(),
            largest + sizes.max(initial=0),
            pieces + len(sizes),
        )
    is_many = pieces >= _FEWEST_PIECES * sum(map(len, crops))
    return is_many and 2 * zeros > sum(crop.size for crop in crops) and 2 * largest < zeros
