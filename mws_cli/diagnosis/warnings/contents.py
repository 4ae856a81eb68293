"""Before a run: do the mask, the seeds, the fragments and the classes hold what they should?"""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from mws_cli.diagnosis import labelling
from mws_cli.diagnosis.concerns import Code, Concern
from mws_cli.diagnosis.sample import Sample, spread_boxes
from mws_cli.diagnosis.warnings.absence import cut_objects
from mws_cli.inputs.arrays import Inputs
from mws_cli.inputs.blobs import blobs
from mws_cli.inputs.masks import kept
from mws_cli.inputs.points import Points
from mws_cli.text.wording import counted
from mws_cli.volumes import Box, View, pieces, whole
from mws_cli.volumes.boxes import box_at, corner, overlap
from mws_cli.volumes.placement import Placed

Crops = list[tuple[Box, np.ndarray]]

_FRAGMENT_CROPS = 3
_MOST_SEARCHED = 2**32  # Voxels, as in the largest whole run.
_MOST_CLASSES = 4
_BLOB_BOX = (64, 512, 512)
_DENSE = 1 / 3


def stack_of(view: View, channel: int | None = None) -> View:
    """A view, or one of its channels, as (Z, Y, X)."""
    crop = (slice(0, 1), *box_at(view.chunk_origin, view.shape)[channel is not None :])[-3:]
    return View(view.source, view.stored, crop, "zyx", {"c": channel} if channel else view.at)


def id_crops(inputs: Inputs, name: str, count: int = labelling.CROPS) -> Crops:
    """A few boxes of the seeds or the fragments that are not all 0, each with its (Z, Y, X)."""
    if (view := getattr(inputs, name)) is None:
        return []
    boxes = (box[-view.ndim :] for box in labelling.crop_boxes((1, *view.shape)[-3:]))
    crops = ((box, inputs.stored_ids(name, box)) for box in boxes)
    found = islice(((box, ids) for box, ids in crops if ids.any()), count)
    return [(box, ids.reshape(-1, *ids.shape[-2:])) for box, ids in found]


def lost_chunks(inputs: Inputs) -> Iterator[Concern]:
    for view in inputs.volumes[1:]:
        if view is inputs.classes:
            stacks = [stack_of(view, c) for c in range(min(view.shape[0], _MOST_CLASSES))]
        elif view.source is inputs.file:
            continue
        else:
            stacks = [stack_of(view.source._view if isinstance(view.source, Placed) else view)]
        messages = (m for stack in stacks for m in cut_objects(stack, ndim=len(inputs.shape)))
        yield from (Concern("chunks", message) for message in islice(messages, 1))


def _holds_nothing(view: View, keep: Callable[[np.ndarray], np.ndarray] = np.asarray) -> bool:
    """Whether no voxel counts. It reads no further than to the first that does."""
    if (stored := view.stored_chunks()) is not None and not stored.any():
        return not keep(view.read(whole((1,) * view.ndim))).any()
    if math.prod(view.shape) > _MOST_SEARCHED:
        return False
    boxes = pieces(view)
    order = np.random.default_rng(0).permutation(len(boxes))
    return not any(keep(view.read(boxes[index])).any() for index in order)


def mask_doubts(sample: Sample) -> Iterator[Concern]:
    """A mask that keeps nothing; or nearly everything, for want of the right threshold."""
    inputs, given = sample.inputs, sample.parameters.mask_threshold
    if (mask := inputs.mask) is None or (sample.crops and mask.dtype.kind == "b" and given is None):
        return
    if not (sample.crops or _holds_nothing(mask, lambda part: kept(part, given))):
        return
    boxes = [crop.box for crop in sample.crops] or [
        box[-mask.ndim :] for box in spread_boxes((1, *mask.shape)[-3:], (4, 256, 256), (1,) * 3, 8)
    ]
    values = np.nan_to_num(np.stack([mask.read(box) for box in boxes]))
    low, high = float(values.min()), float(values.max())
    most = np.iinfo(mask.dtype).max if mask.dtype.kind in "iu" else high
    full = next((top for top in (1, 255) if high <= top), most)
    threshold = 0 if low < 0 else float(f"{(full if high > full / 2 else high) / 2:.6g}")
    span = f"from {low:.5g} to {high:.5g}"
    if not sample.crops:
        if high <= 0:
            yield Concern(
                "mask",
                f"The mask {mask.name} keeps no voxel, so every label is 0. Check that it was "
                "written, and that this is the right array and region.",
            )
            return
        fact = f"keeps no voxel at the threshold {given:g}: a sample of it goes {span}"
    elif given is not None and given <= 0 and low == 0 < high:
        fact = f"masks nothing at the threshold {given:g}, since only lower values are masked"
    elif (given is None or 0 < given < 1 < high) and _is_soft(values, threshold):
        masked = "its zeros" if given is None else f"values below {given:g}"
        fact = f"looks like probabilities ({span}), and only {masked} are masked"
    else:
        return
    yield Concern(
        "mask",
        f"The mask {mask.name} {fact}. Add: --mask-threshold {threshold:g}",
        {"mask_threshold": threshold},
    )


def _is_soft(values: np.ndarray, threshold: float) -> bool:
    """Unlike labels, probabilities are fractions, or change from each voxel to the next."""
    left, centre, right = values[..., :-2], values[..., 1:-1], values[..., 2:]
    changing = np.count_nonzero((left != centre) & (centre != right))
    is_fraction = values.dtype.kind == "f" and (values % 1).any()
    return bool(
        (is_fraction or (changing > 0.2 * np.count_nonzero(centre) and len(np.unique(values)) > 8))
        and np.count_nonzero((values != 0) & (values < threshold)) >= 0.01 * values.size
    )


def _not_ids(code: Code, view: View, crops: list[np.ndarray]) -> Iterator[Concern]:
    if not crops:
        if _holds_nothing(view):
            yield Concern(
                code,
                f"{view.name} holds no {code} in the region to segment. Check that it was written, "
                "and that this is the right array and region.",
            )
    elif view.dtype.itemsize == 1 and labelling.is_image(crops):  # Wider IDs may be of specks.
        yield Concern(
            code,
            f"{view.name} looks like an image or a map of probabilities, not {code}: its values "
            "change from voxel to voxel. Give an array with an ID for each.",
        )
    else:
        yield from (Concern(code, message) for message in labelling.rounded_ids(view, crops))


def seed_doubts(inputs: Inputs, found: Crops) -> Iterator[Concern]:
    if (seeds := inputs.seeds) is None:
        return
    crops = [ids for _, ids in found]
    if doubts := list(_not_ids("seeds", seeds, crops)):
        yield from doubts
    elif crops and inputs.request.leaves_open("split_seeds"):
        if isinstance(seeds.source, Points):
            return
        if len(values := labelling.ids_in(crops)) == 1:
            count = _blobs_of_one_id(inputs, *found[0])
            if count < (2 if values == {255} else labelling.FEWEST_PIECES):
                return
            fact = f"looks like a mask, with one value in {counted(count, 'blob')} or more"
        elif np.mean([np.mean(c != 0) for c in crops]) > _DENSE and labelling.ids_start_again(
            crops
        ):
            fact = "has IDs that seem to start again in each section"
        else:
            return
        yield Concern(
            "seeds",
            f"{seeds.name} {fact}, and all voxels with one ID become one object. To make each blob "
            "a seed of its own, add: --split-seeds",
            {"split_seeds": True},
        )


def _blobs_of_one_id(inputs: Inputs, box: Box, ids: np.ndarray) -> int:
    """How many lie around the first seed of a crop; or 0, if another ID lies there too."""
    shape = inputs.shape
    first = np.add(corner(box), np.unravel_index(ids.argmax(), ids.shape)[-len(shape) :])
    sides = _BLOB_BOX if len(shape) == 3 else (4096, 4096)
    start = np.minimum(first - np.floor_divide(sides, 2), np.subtract(shape, sides)).clip(0)
    around = inputs.stored_ids("seeds", overlap(box_at(start.tolist(), sides), whole(shape)))
    return blobs(around, in_plane=False)[1] if len(labelling.ids_in([around])) == 1 else 0


def fragment_doubts(inputs: Inputs) -> Iterator[Concern]:
    if (fragments := inputs.fragments) is None:
        return
    crops = [ids for _, ids in id_crops(inputs, "fragments", _FRAGMENT_CROPS)]
    if (doubts := list(_not_ids("fragments", fragments, crops))) or not crops:
        yield from doubts
    elif fact := labelling.shared_ids(crops):
        yield Concern(
            "fragments",
            f"{fragments.name} {fact}, like a mask, and a fragment is never split. Give each "
            "region an ID of its own.",
        )
    elif inputs.request.leaves_open("fragments_per_slice") and labelling.ids_start_again(crops):
        yield Concern(
            "fragments",
            f"The IDs of {fragments.name} seem to start again in each section, so unrelated cells "
            "are joined. To keep them apart, add: --fragments-per-slice",
            {"fragments_per_slice": True},
        )


def class_doubts(sample: Sample) -> Iterator[Concern]:
    """Scores compete with the edges, so they must be on the edges' scale."""
    if (classes := sample.inputs.classes) is None or not sample.crops:
        return
    scores = np.stack([classes.read((slice(None), *crop.box)) for crop in sample.crops])
    high, parameters = float(np.fmax.reduce(scores, axis=None)), sample.parameters
    is_bounded = parameters.values in ("affinity", "boundary") and classes.dtype.kind == "f"
    if high == 0 and _holds_nothing(classes):
        fact = "are all 0. Check that they were written, and that this is the right array"
    elif is_bounded and (high > 2 or (high <= 0 and scores.any())):
        fact = (
            f"reach {high:.4g}, but compete with affinities from 0 to 1. Divide them by their "
            "full scale, or apply a softmax to logits"
        )
    else:
        return
    yield Concern("classes", f"The class scores in {classes.name} {fact}.")
