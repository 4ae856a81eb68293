"""After a run, or on a trial: judge the labels of a sample, and try remedies on it."""

import shlex
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from mws_cli.core.grid import Grid
from mws_cli.diagnosis.concerns import Concern
from mws_cli.diagnosis.gaps import padding
from mws_cli.diagnosis.sample import Crop, Sample
from mws_cli.options.declarations import as_flags, flag_of
from mws_cli.volumes.boxes import corner, edge_ends, extent

Labeller = Callable[[Crop], np.ndarray]

_FEWEST_VOXELS = 1_000
_SPECK = 10
_TRIAL_CROPS = 6
_MOST, _NEARLY_ALL = 0.5, 0.9
_SHARE = "{:.0%} of the labelled voxels in a sample are"
_SYMPTOMS = {
    "empty": f"{_SHARE} background, where no edge attracts, and get arbitrary labels.",
    "specks": f"{_SHARE} specks of under {_SPECK} voxels.",
    "merged": "{:.0%} of a sample is one segment, across the boundaries in the data.",
    "dropped": "No voxel in a sample gets a label, though some of them attract each other.",
}


def trial(sample: Sample, **changes: Any) -> Labeller:
    """Segments a crop on its own, with some parameters changed."""
    parameters = replace(sample.parameters, **changes)
    parameters = replace(parameters, min_size=min(parameters.min_size, 100))  # A crop cuts objects.
    first = int(parameters.channels.split(":")[0]) if "channels" in changes else sample.used.start

    @cache
    def segment(crop: Crop) -> np.ndarray:
        shape = extent(crop.box)
        origin = np.add(sample.inputs.resolved.origin, corner(crop.box)).tolist()
        keep = None if crop.keep is None else crop.keep.reshape(shape)
        with (
            Grid(shape, crop.values.dtype, parameters, origin, keep) as grid,
            sample.inputs.naming(),
        ):
            grid.load(crop.values[first : first + len(parameters.offsets)])
            return grid.segment(sample.inputs.read_seeds(crop.box)).labels

    return segment


def _edges(
    sample: Sample, crop: Crop, labels: np.ndarray
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For each channel: its edges' affinities minus 128, 0 if unlabelled; and which are cut."""
    labels = labels.reshape(crop.shape)
    for channel, (levels, offset) in enumerate(
        zip(sample.levels(crop)[sample.used], sample.offsets, strict=True)
    ):
        if not (offset[0] and sample.parameters.per_slice):
            start, end = edge_ends(crop.shape, offset)
            exists = (labels[start] != 0) & (labels[end] != 0) & (levels[start] != 0)
            yield (
                channel,
                (levels[start] ^ 128).view(np.int8) * exists,
                labels[start] != labels[end],
            )


def contradicted_weight(sample: Sample, labeller: Labeller) -> float | None:
    """The share of |affinity - 0.5| that lies on edges which the labels contradict."""
    against = total = 0
    for crop in sample.telling:
        for _, weights, is_cut in _edges(sample, crop, labeller(crop)):
            strengths = np.abs(weights)
            against += int(strengths[(weights > 0) == is_cut].sum())
            total += int(strengths.view(np.uint8).sum(dtype=np.uint32))
    return round(against / total, 4) if total else None


def _shares(
    sample: Sample, crops: Sequence[Crop], labeller: Labeller, inverted: bool = False
) -> dict[str, float]:
    """For each symptom, the share of the labelled voxels that show it."""
    attractive = [
        c
        for c, attracts in enumerate(sample.parameters.attractive_channels)
        if attracts and ((crops and crops[0].shape[0] > 1) or not sample.offsets[c][0])
    ]
    counts: Counter[str] = Counter()
    for crop in crops:
        labels, levels = (
            labeller(crop).reshape(crop.shape),
            sample.levels(crop)[sample.used][attractive],
        )
        held = ((-levels if inverted else levels) > 128).any(axis=0) | (not attractive)
        sizes = _sizes(labels)
        counts.update(
            kept=labels.size if crop.keep is None else int(np.count_nonzero(crop.keep)),
            labelled=int(sizes.sum()),
            held=int(np.count_nonzero(held if crop.keep is None else held & crop.keep)),
            empty=int(np.count_nonzero(~held & (labels != 0))),
            specks=int(sizes[sizes < _SPECK].sum()),
            merged=int(
                sum(_sizes(part).max(initial=0) for part in labels)
                if sample.parameters.per_slice
                else sizes.max(initial=0)
            ),
        )
    if counts["labelled"] < _FEWEST_VOXELS:
        return {"dropped": float(not counts["labelled"] and counts["held"] >= _FEWEST_VOXELS)}
    shares = {name: counts[name] / counts["labelled"] for name in ("empty", "specks")}
    return {**shares, "merged": counts["merged"] / counts["kept"]}


def _sizes(labels: np.ndarray) -> np.ndarray:
    """The sizes of the segments. Runs are far fewer than voxels, so their sort is cheap."""
    flat = labels.ravel()
    starts = np.flatnonzero(np.concatenate([[True], flat[1:] != flat[:-1]]))
    ids, segment = np.unique(flat[starts], return_inverse=True)
    return np.bincount(segment, np.diff(starts, append=flat.size))[ids != 0]


def _ignores_boundaries(sample: Sample, crops: Sequence[Crop], labeller: Labeller) -> bool:
    """One segment is right where the background is an object, or the sample lies in one cell."""
    inside = across = 0
    for crop in crops:
        for _, weights, is_cut in _edges(sample, crop, labeller(crop)):
            inside += int(np.count_nonzero((weights < -32) & ~is_cut))
            across += int(np.count_nonzero((weights < -32) & is_cut))
    return inside > max(across, _FEWEST_VOXELS / 10)


def _symptom(
    sample: Sample, crops: Sequence[Crop], labeller: Labeller, inverted: bool = False
) -> tuple[str, float] | None:
    for name, share in _shares(sample, crops, labeller, inverted).items():
        if name != "merged" and share > _MOST:
            return name, share
        if (
            name == "merged"
            and share > _NEARLY_ALL
            and _ignores_boundaries(sample, crops, labeller)
        ):
            return name, share
    return None


def poor_segments(
    sample: Sample, labeller: Labeller, earlier: Sequence[Concern] = ()
) -> Iterator[Concern]:
    """A concern if the labels are mostly background, specks or one segment."""
    if not sample.crops:
        return
    if (padded := padding(sample)) and labeller(padded[0]).any():
        inner = Sample(sample.inputs, padded[1])
        if not _symptom(inner, inner.crops, trial(inner)):
            roi = ",".join(
                f"{a}:{a + n}"
                for a, n in zip(sample.inputs.resolved.origin, padded[1], strict=True)
            )
            yield Concern(
                "segments",
                f"The affinities are padded with zeros, which get labels too. Add: --roi {roi}",
            )
            return
    first_look = _shares(sample, sample.crops, labeller)
    if all(
        share < (_NEARLY_ALL if name == "merged" else _MOST / 2)
        for name, share in first_look.items()
    ):
        return
    if found := _symptom(sample, sample.read_all(), labeller):
        name, share = found
        yield Concern(
            "segments", f"{_SYMPTOMS[name].format(share)} {_remedy(sample, name, earlier)}"
        )


def _remedy(sample: Sample, symptom: str, earlier: Sequence[Concern]) -> str:
    """The first change of flags that cures the sample."""
    crops = list(dict.fromkeys([*sample.telling, *sample.crops]))[:_TRIAL_CROPS]
    advised = {name: value for concern in earlier for name, value in concern.changes.items()}
    if "mask_threshold" in advised:
        return "Start with the mask's threshold."
    inverted = (advised.get("values", sample.parameters.values) == "boundary") != (
        sample.parameters.values == "boundary"
    )
    for remedy in ({}, *_remedies(sample, symptom))[not advised :]:
        labeller = trial(sample, **(changes := {**remedy, **advised}))
        if not _symptom(sample, crops, labeller, inverted) and any(
            labeller(crop).any() for crop in crops
        ):
            unset = [f"no {flag_of(name)}" for name, value in changes.items() if value is None]
            flags = " and ".join(filter(None, [*unset, shlex.join(as_flags(changes))]))
            return f"That is cured, on the sample, by: {flags}"
    return "No usual change of flags cures the sample. See what `mws inspect` and --preview show."


def _remedies(sample: Sample, symptom: str) -> list[dict[str, Any]]:
    parameters, (low, middle, high) = sample.parameters, sample.scale
    if parameters.values == "boundary":
        low, middle, high = 1 - high, 1 - middle, 1 - low
    even, strong = (
        {"bias": (float(f"{-cut:.4g}") or 0.0,)} for cut in (middle, low + 0.9 * (high - low))
    )
    drop = {"min_size": max(parameters.min_size, _SPECK), "small": "drop"}
    denser = [{"strides": None, "random_strides": False}] if parameters.strides else []
    remedies: dict[str, list[Any]] = {
        "empty": [{**even, **drop}],
        "specks": [even, {"min_size": 50}, {**even, "min_size": 50}],
        "merged": [*denser, {"min_size": _SPECK}, even, {**strong, "min_size": 50}],
        "dropped": [{"min_size": _SPECK}, {**even, **drop}],
    }
    return remedies[symptom]
