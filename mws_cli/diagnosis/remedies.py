"""Segment a sample on trial, and find the flags that cure what is amiss with its labels."""

import math
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from mws_cli.core.grid import Grid
from mws_cli.diagnosis.concerns import Concern
from mws_cli.diagnosis.gaps import padding
from mws_cli.diagnosis.sample import Crop, Sample
from mws_cli.diagnosis.symptoms import SPECK, Labeller, is_unremarkable, symptom
from mws_cli.options.declarations import as_flags, flag_of
from mws_cli.volumes.boxes import corner, extent

_TRIAL_CROPS = 6
_SHARE = "{:.0%} of the labelled voxels in a sample are"
_SYMPTOMS = {
    "empty": f"{_SHARE} background, where no edge attracts, and get arbitrary labels.",
    "specks": f"{_SHARE} specks of under {SPECK} voxels.",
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
        with Grid(shape, crop.values.dtype, parameters, origin, keep) as grid:
            grid.load(crop.values[first : first + len(parameters.offsets)])
            return sample.inputs.segment(grid, crop.box).labels

    return segment


def poor_segments(
    sample: Sample, labeller: Labeller, earlier: Sequence[Concern] = ()
) -> Iterator[Concern]:
    """A concern if the labels are mostly background, specks or one segment."""
    if not sample.crops:
        return
    if (padded := padding(sample)) and labeller(padded[0]).any():
        inner = Sample(sample.inputs, padded[1])
        if not symptom(inner, inner.crops, trial(inner)):
            roi = ",".join(
                f"{a}:{a + n}"
                for a, n in zip(sample.inputs.resolved.origin, padded[1], strict=True)
            )
            yield Concern(
                "segments",
                f"The affinities are padded with zeros, which get labels too. Add: --roi {roi}",
            )
            return
    if not is_unremarkable(sample, labeller) and (
        found := symptom(sample, sample.read_all(), labeller)
    ):
        name, share = found
        if name == "merged" or not sample.inputs.fragments:
            advice, changes = _remedy(sample, name, earlier)
            yield Concern("segments", f"{_SYMPTOMS[name].format(share)} {advice}", changes)


def cures(sample: Sample, changes: Mapping[str, Any]) -> bool:
    """Whether the sample gets labels, and no symptom, with these changes of its options."""
    crops = list(dict.fromkeys([*sample.telling, *sample.crops]))[:_TRIAL_CROPS]
    was, now = (
        kind == "boundary"
        for kind in (sample.parameters.values, changes.get("values", sample.parameters.values))
    )
    labeller = trial(sample, **changes)
    return not symptom(sample, crops, labeller, was != now) and any(
        labeller(crop).any() for crop in crops
    )


def _remedy(sample: Sample, name: str, earlier: Sequence[Concern]) -> tuple[str, dict[str, Any]]:
    """The first change of flags that cures the sample, in words and as options."""
    advised = {option: value for concern in earlier for option, value in concern.changes.items()}
    if "mask_threshold" in advised:
        return "Start with the mask's threshold.", {}
    for remedy in ({}, *_remedies(sample, name))[not advised :]:
        if cures(sample, changes := {**remedy, **advised}):
            unset = [f"no {flag_of(option)}" for option, value in changes.items() if value is None]
            flags = " and ".join(filter(None, [*unset, shlex.join(as_flags(changes))]))
            flags = (
                flags.replace("--agglomerate", "a threshold of")
                if sample.inputs.fragments
                else flags
            )
            return f"That is cured, on the sample, by: {flags}", changes
    return (
        "No usual change of flags cures the sample. See what `mws inspect` and --preview show.",
        {},
    )


def _remedies(sample: Sample, name: str) -> list[dict[str, Any]]:
    parameters, (low, middle, high) = sample.parameters, sample.scale
    if parameters.values == "boundary":
        low, middle, high = 1 - high, 1 - middle, 1 - low
    half, most = (float(f"{cut:.4g}") for cut in (middle, low + 0.9 * (high - low)))
    even, strong = {"bias": (-half or 0.0,)}, {"bias": (-most,), "min_size": 50}
    stricter = [
        {"agglomerate": cut}
        for cut in (half, most)
        if cut > (math.inf if parameters.agglomerate is None else parameters.agglomerate)
    ]
    if sample.inputs.fragments:
        return stricter
    denser = [{"strides": None, "random_strides": False}] if parameters.strides else []
    background = {**even, "min_affinity": half}
    remedies: dict[str, list[Any]] = {
        "empty": [
            background,
            {**even, "min_size": max(parameters.min_size, SPECK), "small": "drop"},
        ],
        "specks": [even, {"min_size": 50}, {**even, "min_size": 50}],
        "merged": [*stricter, *denser, {"min_size": SPECK}, even, strong],
        "dropped": [{"min_size": SPECK}, background],
    }
    return remedies[name]
