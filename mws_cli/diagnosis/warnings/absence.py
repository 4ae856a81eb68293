"""Absent chunks, in any array. Those that are all 0 are seldom written, so absence alone says
nothing: a chunk was lost if it cuts off what its neighbours hold.
"""

from collections.abc import Iterator, Sequence
from itertools import islice, product

import numpy as np

from mws_cli.text.wording import counted
from mws_cli.volumes import Box, View, whole
from mws_cli.volumes.boxes import box_at, corner, extent, overlap

Cell = tuple[int, ...]
Face = tuple[int, int]
"""An axis, and -1 or 1 for the side."""

_MOST_FACES = 64
_FACE_SIDE = 256
_FEWEST_CUT = 16  # voxels on a chunk's face
_THINNEST = 16  # A thinner chunk may lie within a membrane.
_TAPER = 4  # layers over which an object that ends by itself narrows


def bordering(
    stored: np.ndarray, absent: np.ndarray, axes: Sequence[int], most: int
) -> dict[Cell, list[Face]]:
    """Absent chunks with their faces towards stored ones, the most enclosed first."""
    around, inner = np.pad(stored, 1), (slice(1, -1),) * stored.ndim
    meets = {(a, side): np.roll(around, -side, a)[inner] for a, side in product(axes, (-1, 1))}
    counts = np.sum(list(meets.values()), axis=0, dtype=np.int8) * absent
    cells = np.argwhere(counts)
    cells = cells[np.argsort(-counts[*cells.T], kind="stable")[:most]]
    return {cell: [f for f in meets if meets[f][cell]] for cell in map(tuple, cells.tolist())}


def chunk_box(view: View, cell: Cell) -> Box:
    """The part of a view that lies in one of its chunks."""
    start = np.multiply(cell, view.chunks) - np.mod(view.chunk_origin, view.chunks)
    return overlap(box_at(start.tolist(), view.chunks), whole(view.shape))


def filled_beside(view: View, cell: Cell, face: Face, depth: int = 1) -> np.ndarray:
    """The layers beyond a chunk's face, nearest first: True where they differ from its filling."""
    box, (axis, side) = chunk_box(view, cell), face
    slab = [slice(s.start, min(s.stop, s.start + _FACE_SIDE)) for s in box]
    start = box[axis].stop if side > 0 else box[axis].start - depth
    slab[axis] = slice(max(start, 0), start + depth)
    fill = view.read(box_at(corner(box), (1,) * view.ndim)).item()
    return np.moveaxis(view.read(tuple(slab)) != fill, axis, 0)[::side]


def place_of(view: View, cell: Cell, ndim: int) -> str:
    """A chunk's last axes in the file, as `--roi` would take them."""
    sides = list(zip(chunk_box(view, cell), view.chunk_origin, strict=True))[-ndim:]
    return ",".join(f"{side.start + at}:{side.stop + at}" for side, at in sides)


def how_many(count: int, total: int, name: str) -> str:
    verb = "is" if count == 1 else "are"
    return f"{count:,} of {counted(total, 'chunk')} of {name} {verb} absent"


def cut_objects(labels: View, first: int | None = None, ndim: int = 3) -> Iterator[str]:
    """A message if absent chunks cut through the objects of labels or a mask (Z, Y, X).

    `first` is the number that `--slices` has for the first section, where that flag can help.
    """
    stored = labels.stored_chunks()
    if stored is None or stored.all() or not stored.any():
        return
    absent = ~stored & ~_left_blank(stored, labels.chunks[0])
    cells = bordering(stored, absent, range(3), _MOST_FACES)
    faces = islice(((cell, face) for cell in cells for face in cells[cell]), _MOST_FACES)
    met = [(cell, *_labels_at(labels, cell, face)) for cell, face in faces]
    cut = [cell for cell, _, is_cut in met if is_cut]
    if 2 * len(cut) <= sum(is_near for _, is_near, _ in met):
        return
    remedy = "Copy or write it again."
    ends = np.flatnonzero(np.diff(stored.all(axis=(1, 2)), prepend=False, append=False))
    if ends.size and first is not None:
        start, stop = max(ends.reshape(-1, 2).tolist(), key=np.ptp)
        top, bottom = (chunk_box(labels, (z, 0, 0))[0] for z in (start, stop - 1))
        remedy = (
            "Copy or write it again, or use the complete sections with --slices "
            f"{first + top.start}:{first + bottom.stop}"
        )
    yield (
        f"{how_many(int(np.sum(~stored)), stored.size, labels.name)}, and objects are cut off, "
        f"such as at {place_of(labels, cut[0], ndim)}. {remedy}"
    )


def _left_blank(stored: np.ndarray, depth: int) -> np.ndarray:
    """The chunks that lie outside a labelled crop, or in sections that were passed over."""
    hull = tuple(slice(own.min(), own.max() + 1) for own in np.nonzero(stored))
    blank = np.zeros_like(stored)
    if np.less(stored[hull].shape, stored.shape).sum() > 1:
        blank = ~blank
        blank[hull] = False
    if depth == 1:
        skipped = np.logical_not(stored.any(axis=(1, 2)))
        if skipped[hull[0]].mean() < 0.3:  # Then a gap is no annotator's choice.
            skipped[hull[0]] = False
        blank[skipped] = True
    return blank


def _labels_at(labels: View, cell: Cell, face: Face) -> tuple[bool, bool]:
    """Whether labels come near a chunk's face, and whether they reach it at full width."""
    if min(extent(chunk_box(labels, cell))[1:]) < _THINNEST:
        return False, False
    layers = filled_beside(labels, cell, face, _TAPER)
    near, far = int(layers[0].sum()), int(layers[-1].sum())
    least = _FEWEST_CUT if face[0] else max(layers[0].size / 2, _FEWEST_CUT**2)
    return far >= _FEWEST_CUT, near == layers[0].size or near >= max(least, 0.9 * far)
