"""Parts of the affinities that were never predicted: absent chunks, sections, and padding."""

import math
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from mws_cli.core.grid_spec import in_3d
from mws_cli.diagnosis.concerns import Concern
from mws_cli.diagnosis.sample import Crop, Sample, last_voxel
from mws_cli.diagnosis.warnings.absence import (
    Cell,
    Face,
    bordering,
    chunk_box,
    filled_beside,
    how_many,
    place_of,
)
from mws_cli.inputs.arrays import Inputs
from mws_cli.volumes import for_each, pieces
from mws_cli.volumes.boxes import corner, extent, with_halo

_MOST_TRIED, _MOST_READ = 256, 12
_CUT_OFF_EDGES = 10
_COLUMN_BYTES = 512 << 20
_FEWEST_CUT = 200  # Voxels. Two objects that lie above each other may meet in fewer.


def absent_chunks(inputs: Inputs) -> Iterator[Concern]:
    """Absent chunks that cut off their neighbours' data. Empty background fades out before."""
    view = inputs.affinities
    stored = view.stored_chunks()
    if stored is None or stored.all():
        return
    cells = bordering(stored, ~stored, range(1, view.ndim), _MOST_TRIED)
    needed = [cell for cell in cells if _is_needed(inputs, cell)]
    count = int(np.count_nonzero(~stored)) if inputs.mask is None else len(needed)
    failed = next((c for c in needed[:_MOST_READ] if _cuts_off(inputs, c, cells[c])), None)
    if stored.any() and not failed:
        return
    where = f", such as at {place_of(view, failed, view.ndim - 1)}" if failed else ""
    at_least = "At least " * (inputs.mask is not None and len(cells) == _MOST_TRIED)
    yield Concern(
        "chunks",
        f"{at_least}{how_many(count or stored.size, stored.size, 'the affinities')}{where}, as "
        "after a failed prediction job. Predict that part again, or leave it out with --mask or "
        "--roi.",
    )


def _is_needed(inputs: Inputs, cell: Cell) -> bool:
    keep = inputs.read_mask(chunk_box(inputs.affinities, cell)[1:])
    return keep is None or bool(keep.any())


def _cuts_off(inputs: Inputs, cell: Cell, faces: list[Face]) -> bool:
    """Whether edges lead into an absent chunk; or, where none can, its neighbours are full."""
    view = inputs.affinities
    channels = chunk_box(view, cell)[0]
    offsets = [in_3d(o, 0)[1 - view.ndim :] for o in inputs.parameters.offsets[channels]]
    entering, filled = [], []
    for axis, side in faces:
        (differs,) = filled_beside(view, cell, (axis, side))
        step = tuple(-side * (a == axis) for a in range(1, view.ndim))
        entering += [differs[offsets.index(step)]] if step in offsets else []
        filled.append(differs.any(axis=0).mean())
    if entering:
        return bool(sum(map(np.count_nonzero, entering)) >= min(_CUT_OFF_EDGES, entering[0].size))
    return bool(np.mean(filled) > 0.5)


def read_column(sample: Sample) -> None:
    """Where the run will not load the volume at once, look through its sections, if it is cheap."""
    inputs, view = sample.inputs, sample.inputs.affinities
    if view.ndim < 4 or not sample.crops:
        return
    if inputs.chunk_bytes * math.ceil(view.shape[1] / view.chunks[1]) <= _COLUMN_BYTES:
        channel, box = inputs.sections.channel, sample.telling[0].box
        column = slice(channel, channel + 1), slice(0, view.shape[1]), *box[1:]
        for_each(lambda part: inputs.sections.note(view.read(part), part), pieces(view, column))


def blank_sections(sample: Sample) -> Iterator[Concern]:
    """Sections without data, between two whose data would have gone on."""
    inputs, sections = sample.inputs, sample.inputs.sections
    if not sample.crops or not (gaps := sections.gaps()):
        return
    plane = with_halo(sample.telling[0].box, (0, 192, 192), inputs.shape)[0][1:]

    def filled(z: int, channel: int = sections.channel) -> np.ndarray:
        box = slice(z, z + 1), *plane
        keep = inputs.read_mask(box)
        values = inputs.affinities.read((slice(channel, channel + 1), *box))
        return (values[0] != sections.blank) & (True if keep is None else keep)

    def is_lost(gap: range) -> bool:
        above, below = filled(gap.start - 1), filled(gap.stop)
        for step, z in () if inputs.parameters.map else ((-1, gap.stop), (1, gap.start - 1)):
            if (step, 0, 0) in sample.offsets:  # Objects that end there have no edges into it.
                below &= filled(z, sample.offsets.index((step, 0, 0)))
        both, keep = above & below, inputs.read_mask((slice(gap[0], gap[0] + 1), *plane))
        cut = np.count_nonzero(both if keep is None else both & keep)
        return bool(cut >= max(_FEWEST_CUT, np.sum(above | below) / 2) and not filled(gap[0]).any())

    if lost := list(filter(is_lost, gaps[:_MOST_READ])):
        at = inputs.resolved.origin[0]
        listed = ", ".join(f"{g[0] + at}" + f" to {g[-1] + at}" * (len(g) > 1) for g in lost)
        is_one = sum(map(len, lost)) == 1
        yield Concern(
            "values",
            f"Section{'s' * (not is_one)} {listed} of {inputs.file.name} "
            f"{'is' if is_one else 'are'} all 0, counting from 0, so the objects go wrong there. "
            "Predict that part again, or copy a neighbouring section into it.",
        )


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
