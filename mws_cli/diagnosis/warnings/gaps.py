"""Parts of the affinities that were never predicted: absent chunks, and padding."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from mws_cli.core.grid_spec import in_3d
from mws_cli.diagnosis.concerns import Concern
from mws_cli.diagnosis.sample import Crop, Sample, last_voxel
from mws_cli.inputs.arrays import Inputs
from mws_cli.text.wording import counted
from mws_cli.volumes import Box, View, whole
from mws_cli.volumes.boxes import box_at, corner, extent, overlap

_MOST_TRIED, _MOST_READ = 256, 12
_FACE_SIDE = 256
_CUT_OFF_EDGES = 10


def absent_chunks(inputs: Inputs) -> Iterator[Concern]:
    """Absent chunks that cut off their neighbours' data. Empty background fades out before."""
    view = inputs.affinities
    stored = view.stored_chunks()
    if stored is None or stored.all():
        return
    around = np.pad(stored, [(0, 0)] + [(1, 1)] * (stored.ndim - 1))
    inner = (slice(None), *[slice(1, -1)] * (stored.ndim - 1))
    neighbours = np.zeros(stored.shape, np.uint8)
    for axis, side in product(range(1, stored.ndim), (-1, 1)):
        neighbours += np.roll(around, side, axis)[inner]
    cells = np.argwhere(~stored & (neighbours > 0))
    cells = cells[np.argsort(-neighbours[*cells.T].astype(int), kind="stable")][:_MOST_TRIED]
    needed = [cell for cell in map(tuple, cells.tolist()) if _is_needed(inputs, cell)]
    count = int(np.count_nonzero(~stored)) if inputs.mask is None else len(needed)
    failed = (cell for cell in needed[:_MOST_READ] if _cuts_off(inputs, stored, cell))
    if stored.any() and not (example := next(failed, None)):
        return
    where = f", such as at {_ranges(inputs, example)}" if stored.any() else ""
    at_least = "At least " * (inputs.mask is not None and len(cells) == _MOST_TRIED)
    count = count or stored.size
    yield Concern(
        "chunks",
        f"{at_least}{count:,} of {counted(stored.size, 'chunk')} of the affinities "
        f"{'is' if count == 1 else 'are'} absent{where}, as after a failed prediction job. Predict "
        "that part again, or leave it out with --mask or --roi.",
    )


def _box(view: View, cell: Sequence[int]) -> Box:
    """The part of a view that lies in one of its chunks."""
    first = zip(cell, view.chunk_origin, view.chunks, strict=True)
    corner = [index * size - origin % size for index, origin, size in first]
    return overlap(box_at(corner, view.chunks), whole(view.shape))


def _ranges(inputs: Inputs, cell: Sequence[int] | None) -> str:
    box = zip(_box(inputs.affinities, cell or ())[1:], inputs.resolved.origin, strict=True)
    return ",".join(f"{side.start + origin}:{side.stop + origin}" for side, origin in box)


def _is_needed(inputs: Inputs, cell: Sequence[int]) -> bool:
    keep = inputs.read_mask(_box(inputs.affinities, cell)[1:])
    return keep is None or bool(keep.any())


def _cuts_off(inputs: Inputs, stored: np.ndarray, cell: tuple[int, ...]) -> bool:
    """Whether edges lead into an absent chunk; or, where none can, its neighbours are full."""
    view = inputs.affinities
    box = _box(view, cell)
    fill = view.read(box_at(corner(box), (1,) * view.ndim)).item()
    offsets = [in_3d(o, 0)[1 - view.ndim :] for o in inputs.parameters.offsets[box[0]]]
    entering, filled = [], []
    for axis, side in product(range(1, view.ndim), (-1, 1)):
        other = (*cell[:axis], cell[axis] + side, *cell[axis + 1 :])
        if 0 <= other[axis] < stored.shape[axis] and stored[other]:
            at = box[axis].stop if side > 0 else box[axis].start - 1
            face = [slice(s.start, min(s.stop, s.start + _FACE_SIDE)) for s in box[1:]]
            face[axis - 1] = slice(at, at + 1)
            differs = view.read((box[0], *face)) != fill
            step = tuple(-side * (a == axis) for a in range(1, view.ndim))
            entering += [differs[offsets.index(step)]] if step in offsets else []
            filled.append(differs.any(axis=0).mean())
    if entering:
        return bool(sum(map(np.count_nonzero, entering)) >= min(_CUT_OFF_EDGES, entering[0].size))
    return bool(np.mean(filled) > 0.5)


def padding(sample: Sample) -> tuple[Crop, tuple[int, ...]] | None:
    """If the affinities end in zeros on some axes: a crop of those, and the shape before them."""
    shape, view = sample.inputs.shape, sample.inputs.affinities
    last = sample.crop(last_voxel(shape))
    if last is None or last.values[sample.used].any() or not sample.telling[0].values.any():
        return None
    live, ends = sample.telling[0].box, []
    for axis, size in enumerate(shape):

        def is_empty(at: int, axis: int = axis) -> bool:
            return not view.read(
                (slice(None), *live[:axis], slice(at, at + 1), *live[axis + 1 :])
            ).any()

        ends.append(bisect_left(range(size), True, live[axis].start, key=is_empty))
    for crop in sample.read_all():
        before = [slice(max(0, end - at)) for end, at in zip(ends, corner(crop.box), strict=True)]
        values = crop.values[sample.used].reshape(-1, *extent(crop.box))
        if np.count_nonzero(values[:, *before]) != np.count_nonzero(values):
            return None
    return (last, tuple(ends)) if tuple(ends) != shape and all(ends) else None
