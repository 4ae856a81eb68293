"""Before a run: do the offsets, the channels and the range of values suit the data?"""

import shlex
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mws_cli.core.grid_spec import in_3d
from mws_cli.diagnosis.concerns import Concern
from mws_cli.diagnosis.cycles import Cycles, Reading
from mws_cli.diagnosis.reading.rivals import (
    CLEAR,
    POLARITIES,
    best_of,
    corrections,
    gain,
    tells_axes_apart,
    turned,
    turned_preset,
    with_mirrors,
)
from mws_cli.diagnosis.sample import Sample
from mws_cli.errors import InputError
from mws_cli.inputs.alignment import header_of
from mws_cli.inputs.arrays import Inputs
from mws_cli.options.arrangement import arrange
from mws_cli.options.declarations import as_flags
from mws_cli.options.offsets import Offsets, preset, presets_with

_KEPT_MARGIN = 1.15  # The given channels stand if the given offsets win on them by this much.
_MEANINGS = {
    "affinity": "affinities (high within objects)",
    "boundary": "boundary evidence (high between objects)",
    "priority": "priorities (long-range channels high between objects)",
}


def misreadings(sample: Sample) -> Iterator[Concern]:
    """The file's own offsets overrule the given ones, unless the data contradicts them."""
    inputs, stated = sample.inputs, stated_offsets(sample.inputs)
    if stated and stated != inputs.parameters.offsets:
        found = list(_contradictions(Sample(inputs.with_options(offsets=stated))))
        if all(concern.code != "offsets" for concern in found):
            source = "from --params" if "offsets" in inputs.request.stored else "given"
            yield Concern(
                "offsets",
                f"The metadata of {inputs.file.name} contradicts the offsets {source}. It has: "
                f"{shlex.join(as_flags({'offsets': stated}))}",
                {"offsets": stated},
            )
            yield from found
            return
    yield from _contradictions(sample)


def stated_offsets(inputs: Inputs) -> Offsets | None:
    """Those of the metadata for the channels in use, if others were given."""
    if inputs.request.options.offsets is None or inputs.file.offsets is None:
        return None
    try:
        stated = arrange(header_of(inputs.file), replace(inputs.parameters, offsets=None))  # type: ignore[arg-type]
    except InputError:
        return None
    ndim = len(inputs.parameters.offsets[0])
    if any(any(offset[:-ndim]) for offset in stated.offsets):
        return None
    return tuple(in_3d(offset, 0)[-ndim:] for offset in stated.offsets)


def _contradictions(sample: Sample) -> Iterator[Concern]:
    """A concern for each part of the given reading that another clearly beats."""
    if not sample.range[0] < sample.range[1]:
        return
    given = Reading(sample.offsets, first=sample.used.start)
    cycles = sample.cycles(brief=True)  # That settles the usual case.
    if beats_rivals(sample, cycles, given) and not corrections(cycles, given):
        return
    best = better_reading(sample, cycles := sample.cycles(), given)
    is_known = best == given and _are_our_own(sample.inputs)
    estimates = corrections(cycles, best) if tells_axes_apart(cycles, best) and not is_known else {}
    offsets = tuple(estimates.get(c, offset) for c, offset in enumerate(best.offsets))
    # The boundaries may all lie under the mask, so that counted too. But it may also hide junk.
    if sample.inputs.mask and _stands_under_mask(sample, given, replace(best, offsets=offsets)):
        return
    changes: dict[str, Any] = {}
    if offsets != given.offsets:
        changes["offsets"] = tuple(o[-len(sample.parameters.offsets[0]) :] for o in offsets)
    if best.first != given.first:
        changes["channels"] = f"{best.first}:{best.first + len(offsets)}"
    if changes:
        what = "offsets" if best.first == given.first else "channels"
        message = f"The data contradicts the {what} given. It fits: {shlex.join(as_flags(changes))}"
        if estimates:
            listed = ", ".join(map(str, estimates))
            message += (
                f" (estimated, to about a voxel, for channel{'s' * (len(estimates) > 1)} {listed})"
            )
        yield Concern("offsets", message, changes)
    if best.inverted != given.inverted:
        kind = polarities(sample)[best.inverted]
        if kind not in _MEANINGS:
            yield Concern("values", "The weights look positive between objects. Negate them.")
        else:
            message = f"The data looks like {_MEANINGS[kind]}. Use: --values {kind}"
            yield Concern("values", message, {"values": kind})


def _are_our_own(inputs: Inputs) -> bool:
    """Offsets that mws stored are right, even if a short training left two channels alike."""
    is_stated = inputs.request.options.offsets is None or (
        stated_offsets(inputs) == inputs.parameters.offsets
    )
    return is_stated and "version" in inputs.file.record


def _rivals(sample: Sample, given: Reading) -> list[Reading]:
    """The given reading, and then those that one or two mistakes lead to."""
    flat = sample.telling[0].shape[0] == 1
    names = presets_with(len(given.offsets), 3) if len(sample.parameters.offsets[0]) == 3 else []
    sets = dict.fromkeys(turned(given.offsets, flat))
    for own in map(preset, names):
        sets |= dict.fromkeys(turned_preset(own, flat))
    return [Reading(o, inverted, given.first) for inverted in polarities(sample) for o in sets]


def beats_rivals(sample: Sample, cycles: Cycles, given: Reading) -> bool:
    """Whether a reading fits clearly better than each that one mistake leads to."""
    near = [
        r
        for r in _rivals(sample, given)[1:]
        if r.offsets == given.offsets or r.inverted == given.inverted
    ]
    is_best = all(gain(cycles, rival, given) >= CLEAR for rival in near)
    return is_best and with_mirrors(cycles, given) == given


def _stands_under_mask(sample: Sample, given: Reading, rival: Reading) -> bool:
    if rival == given:
        return True
    cycles = sample.cycles(masked=True)
    return gain(cycles, rival, given) >= CLEAR and tells_axes_apart(cycles, given)


def polarities(sample: Sample) -> dict[tuple[bool, bool], str]:
    """Each kind of values by what it inverts in the sample's levels, the given one first."""
    given = sample.parameters.values
    if given == "signed":
        return {(False, False): given, (True, True): "negated"}
    unit, long = POLARITIES[given]
    others = {(unit != a, long != b): kind for kind, (a, b) in POLARITIES.items()}
    found = {(False, False): given, **others}
    if any(sum(map(abs, offset)) > 1 for offset in sample.offsets):
        return found
    return {(False, False): given, (True, True): "affinity" if unit else "boundary"}


def better_reading(sample: Sample, cycles: Cycles, given: Reading) -> Reading:
    """The given reading, unless one that a mistake would lead to fits clearly better."""
    rivals, count = _rivals(sample, given), len(given.offsets)
    winner = best_of(cycles, rivals)
    if winner.reading != given or winner.margin < _KEPT_MARGIN:
        spare = len(sample.telling[0].values) - count
        for first in sorted({0, min(1, spare), spare} - {given.first}):
            other = best_of(cycles, [replace(rival, first=first) for rival in rivals])
            if other.margin >= CLEAR * winner.margin:
                return other.reading
    best = winner.reading if gain(cycles, given, winner.reading) >= CLEAR else given
    best = with_mirrors(cycles, best)
    return best if tells_axes_apart(cycles, best) else given


def narrow_range(sample: Sample) -> Iterator[Concern]:
    """Values that are constant, or all on one side of where attraction ends."""
    (low, high), parameters = sample.range, sample.parameters
    if low == high:
        if (
            all(
                np.ptp(crop.values[sample.used, ..., 1:-1, 1:-1]) == 0
                for crop in sample.crops
                if min(crop.shape[1:]) > 2
            )
            and sample.inputs.mask is None
        ):
            yield Concern(
                "values",
                f"Every sample of the affinities is constant ({low * sample.unit:g}). Check that "
                "the prediction finished, and that this is the right array and region.",
            )
        return
    if parameters.values not in ("affinity", "boundary") or parameters.by_distance:
        return
    cut = -float(np.mean(parameters.bias or -0.5))
    cut = 1 - cut if parameters.values == "boundary" else cut
    if not (high < 0.5 or (low >= 0.5 and high < 0.9)) or low < cut < high:
        return
    if not tells_axes_apart(sample.cycles(), Reading(sample.offsets, first=sample.used.start)):
        return  # It is the noise on a background, or inside an object.
    middle = (low + high) / 2
    bias = (float(f"{middle - 1 if parameters.values == 'boundary' else -middle:.4g}"),)
    dtype = sample.inputs.affinities.dtype
    yield Concern(
        "values",
        f"The samples hold only values from {low * sample.unit:.4g} to {high * sample.unit:.4g}, "
        f"but {dtype} affinities span 0 to {sample.unit:,}. Rescale them to that, or use: "
        f"{shlex.join(as_flags({'bias': bias}))}",
        {"bias": bias},
    )
