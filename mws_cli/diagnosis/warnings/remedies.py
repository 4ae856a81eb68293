"""Find the flags that cure what is amiss with the labels of a sample."""

import math
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mws_cli.diagnosis.choosing.chooser import Chooser
from mws_cli.diagnosis.choosing.trial import Labeller, trial
from mws_cli.diagnosis.concerns import Concern
from mws_cli.diagnosis.cycles import Reading
from mws_cli.diagnosis.reading.rivals import tells_axes_apart
from mws_cli.diagnosis.sample import Sample
from mws_cli.diagnosis.warnings.gaps import padding
from mws_cli.diagnosis.warnings.symptoms import (
    SPECK,
    is_finely_cut,
    is_unremarkable,
    split_bits,
    symptom,
)
from mws_cli.errors import InputError
from mws_cli.inputs.arrays import Inputs
from mws_cli.options.declarations import as_flags
from mws_cli.options.resolution import check_roles

Changes = dict[str, Any]

_TRIAL_CROPS = 6
_SHREDDED = 1.5  # Bits. Two sound methods differ by under 1.
# Each takes back the first option that it names, and with it those that would then be refused.
_UNDOINGS: tuple[Changes, ...] = (
    {"min_size": 0, "small": "merge"},
    {"min_affinity": None},
    {"agglomerate": None},
    {"strides": None, "random_strides": False},
    {"bias": None},
    {"noise": 0.0},
    {"boundary_level": None},
)
_SHARE = "{:.0%} of the labelled voxels in a sample are"
_SYMPTOMS = {
    "empty": f"{_SHARE} background, where no edge attracts, and get arbitrary labels.",
    "specks": f"{_SHARE} specks of under {SPECK} voxels.",
    "merged": "{:.0%} of a sample is one segment, across the boundaries in the data.",
    "dropped": "No voxel in a sample gets a label, though some of them attract each other.",
}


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
            advice, changes = _remedy(sample, earlier)
            yield Concern("segments", f"{_SYMPTOMS[name].format(share)} {advice}", changes)
    elif not earlier and is_finely_cut(sample, labeller):
        yield from _shredded(sample, labeller)


def _shredded(sample: Sample, labeller: Labeller) -> Iterator[Concern]:
    """Labels that cut the objects which the chooser's flags find into many pieces."""
    inputs, parameters = sample.inputs, sample.parameters
    wants_fragments = parameters.agglomerate is None and (parameters.bias or parameters.by_distance)
    is_guided = inputs.seeds or inputs.fragments or inputs.classes or inputs.request.chosen
    stated = Reading(sample.offsets, first=sample.used.start)
    if wants_fragments or is_guided or not tells_axes_apart(sample.cycles(), stated):
        return
    changes, crop = _afresh(inputs, _undoings(inputs)), sample.telling[0]
    bits = split_bits(labeller(crop), trial(sample, **changes)(crop))
    if bits > _SHREDDED and _cures(sample, changes):
        yield Concern(
            "segments",
            f"Objects in a sample are cut into about {2**bits:.0f} pieces each. {_cured(changes)}",
            changes,
        )


def _cures(sample: Sample, changes: Mapping[str, Any]) -> bool:
    """Whether the sample gets labels, and no symptom, with these changes of its options."""
    crops = list(dict.fromkeys([*sample.telling, *sample.crops]))[:_TRIAL_CROPS]
    was, now = (
        kind == "boundary"
        for kind in (sample.parameters.values, changes.get("values", sample.parameters.values))
    )
    try:
        check_roles(replace(sample.parameters, **changes), len(sample.inputs.volumes) > 1)
    except InputError:
        if not sample.inputs.fragments:
            return False
    if changes.get("min_size", sample.parameters.min_size) > math.prod(crops[0].shape):
        return False  # A crop cannot show what such a size leaves.
    labeller = trial(sample, **changes)
    return not symptom(sample, crops, labeller, was != now) and any(
        labeller(crop).any() for crop in crops
    )


def _remedy(sample: Sample, earlier: Sequence[Concern]) -> tuple[str, dict[str, Any]]:
    """The first change of flags that cures the sample, in words and as options."""
    advised = {option: value for concern in earlier for option, value in concern.changes.items()}
    if "mask_threshold" in advised:
        return "Start with the mask's threshold.", {}
    for tried, told in _remedies(sample, advised):
        if _cures(sample, tried):
            words = _cured(told)
            return words.replace(
                "--agglomerate", "--threshold"
            ) if sample.inputs.fragments else words, told
    return (
        "No usual change of flags cures the sample. See what `mws inspect` and --preview show.",
        {},
    )


def _remedies(sample: Sample, advised: dict[str, Any]) -> Iterator[tuple[Changes, Changes]]:
    """Changes to try, each with the options that ask for it. The least come first."""
    inputs, given = sample.inputs, sample.inputs.request.options.changed()
    if advised:
        yield advised, advised
    undoings = _undoings(inputs)
    is_fixed = isinstance(given.get("agglomerate"), float)
    if inputs.fragments:
        yield from [(changes := {"agglomerate": "auto", **advised}, changes)] * is_fixed
        return
    if not advised.keys() & {"offsets", "channels", "values"}:
        for undoing in undoings:
            if "agglomerate" in undoing and is_fixed:
                yield (changes := {"agglomerate": "auto", **advised}), changes
            yield (changes := {**undoing, **advised}), changes
        if not inputs.request.chosen:
            choice = Chooser(inputs.with_options(**advised)).choice()
            yield {**choice, **advised}, {**advised, "auto": True}
    if undoings and not advised:
        yield (changes := _afresh(inputs, undoings)), changes


def _undoings(inputs: Inputs) -> list[Changes]:
    given = inputs.request.options.changed()
    return [
        {name: value for name, value in undoing.items() if name in given}
        for undoing in _UNDOINGS
        if next(iter(undoing)) in given.keys() - set(inputs.request.chosen)
    ]


def _afresh(inputs: Inputs, undoings: list[Changes]) -> Changes:
    """What `--auto` would choose without the given flags."""
    undone = {name: value for undoing in undoings for name, value in undoing.items()}
    inputs = inputs.with_options(**undone)
    return undone | Chooser(replace(inputs, request=replace(inputs.request, given=()))).choice()


def _cured(changes: Changes) -> str:
    flags = shlex.join(as_flags(changes, unsetting=True))
    return f"That is cured, on the sample, by adding: {flags}"
