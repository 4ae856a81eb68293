"""Turn what the data shows into the flags for `mws segment`, or into what must be known first."""

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

from mws_cli.core.grid_spec import OVERSHOOT
from mws_cli.diagnosis.appearance import appearance, boundary_map_advice
from mws_cli.diagnosis.cycles import Offset
from mws_cli.diagnosis.discovery import Discovery, discover, verify
from mws_cli.diagnosis.readings import POLARITIES
from mws_cli.diagnosis.remedies import cures, poor_segments, trial
from mws_cli.diagnosis.sample import Sample
from mws_cli.diagnosis.symptoms import contradicted_weight
from mws_cli.errors import InputError
from mws_cli.inputs.alignment import header_of, inputs_of, may_be_affinities, open_inputs
from mws_cli.inputs.arrays import Inputs
from mws_cli.inputs.request import Request
from mws_cli.options.arrangement import arrange
from mws_cli.options.declarations import Options
from mws_cli.options.resolution import THREE_CHANNELS
from mws_cli.text.wording import shown
from mws_cli.volumes import Volume, open_volume
from mws_cli.volumes.opening import is_spatial

_ASK = "If these are affinities, give their --offsets, and --axes or --channels where needed."


@dataclass(frozen=True)
class Advice:
    """What an array looks like, and remarks on that. `options` segment it, if a reading wins."""

    looks_like: str
    remarks: tuple[str, ...] = ()
    options: Options | None = None
    estimates: Mapping[int, Offset | None] = field(default_factory=dict)


def advise(volume: Volume, given: Options) -> Advice:
    if not may_be_affinities(volume):
        return _not_affinities(volume)
    if given.offsets is not None or volume.offsets is not None:
        found = verify(volume, given)
        is_guess = found.sample.inputs.request.options.channels != given.channels
        if is_guess and not found.wins:
            return _not_affinities(volume, "The offsets do not match the number of channels.")
        return _command(volume, given, found)
    unknown = (
        discover(volume, given) if volume.ndim <= 4 or math.prod(volume.shape[:-4]) == 1 else None
    )
    if unknown is None or not unknown.margin:
        return _not_affinities(volume)
    if unknown.wins and not unknown.unknown:
        return _command(volume, given, unknown)
    return _unknown_offsets(unknown)


def _not_affinities(volume: Volume, *remarks: str) -> Advice:
    looks_like = appearance(volume)
    if looks_like == "a boundary map" and is_spatial(volume):
        return Advice(looks_like, (*remarks, boundary_map_advice(volume.name, volume.ndim)))
    if looks_like == "a boundary map":
        return Advice("probabilities in several channels", (*remarks, _ASK))
    if may_be_affinities(volume) and not is_spatial(volume):
        return Advice(looks_like, (*remarks, _ASK))
    return Advice(looks_like, remarks)


def _in_own_axes(found: Discovery, offset: Offset) -> Offset:
    return offset[-len(found.sample.inputs.shape) :]


def _unknown_offsets(found: Discovery) -> Advice:
    reading, axes = found.reading, found.sample.parameters.axes
    estimates = {**dict(enumerate(reading.offsets, reading.first)), **found.unknown}
    estimates = {
        c: estimates[c] and _in_own_axes(found, estimates[c] or ()) for c in sorted(estimates)
    }
    listed = "; ".join(f"{c}: {offset or 'unknown'}" for c, offset in estimates.items())
    kind = {inverted: kind for kind, inverted in POLARITIES.items()}[reading.inverted]
    remarks = (
        f"Estimates by channel, with --axes {axes} --values {kind}: {listed}.",
        "Estimates may be a voxel off, and long offsets across sections are not searched. Give the "
        "network's own as --offsets.",
    )
    return Advice("affinities with unknown offsets", remarks, estimates=estimates)


def _command(volume: Volume, given: Options, found: Discovery) -> Advice:
    sample, reading, remarks = found.sample, found.reading, []
    offsets = tuple(_in_own_axes(found, offset) for offset in reading.offsets)
    flags: dict[str, Any] = {"axes": sample.parameters.axes, "offsets": given.offsets}
    if given.offsets is None and volume.offsets is None:
        flags["offsets"] = offsets
        remarks.append("--offsets is a guess: of the presets, this one clearly fits the data best.")
    elif reading.offsets != sample.offsets:
        flags["offsets"] = offsets
        remarks.append("The data contradicts the stated offsets. The command has those that fit.")
    if len(offsets) < volume.shape[str(flags["axes"]).index("c")]:
        flags["channels"] = f"{reading.first}:{reading.first + len(offsets)}"
        if given.channels is None:
            remarks.append("--channels is a guess: the other channels are not these affinities.")
    if len(sample.inputs.shape) == 3 and sample.inputs.shape[0] > 1:
        flags["per_slice"] = not any(offset[0] for offset in reading.offsets)
    options = _without_needless_axes(volume, Options(**flags, **_value_flags(found, remarks)))
    if found.wins:
        options = _tried(volume, options, remarks)
    if options.axes and not given.axes:
        remarks.append("--axes is a guess: the file does not name its axes.")
    if not found.wins:
        remarks.append("A sample can neither confirm nor refute these offsets and their polarity.")
    return Advice("affinities", tuple(remarks), options)


def _tried(volume: Volume, options: Options, remarks: list[str]) -> Options:
    """The options with what a trial on a sample shows to be needed, or to be safe and better."""
    sample = Sample(inputs_of(volume, options))
    with suppress(InputError):
        if concern := next(poor_segments(sample, trial(sample)), None):
            remarks.append(f"On trial: {concern.message}")
            return replace(options, **concern.changes)
        if (
            all(sample.parameters.attractive_channels)
            and options.bias == (-0.5,)
            and options.values != "signed"
            and contradicted_weight(sample, trial(sample))  # Flawless data needs no more.
            and cures(sample, THREE_CHANNELS)
        ):
            remarks.append(
                "Without long-range channels the values matter much: mws tune fits them to your "
                "data."
            )
            return replace(options, **THREE_CHANNELS)
    return options


def _value_flags(found: Discovery, remarks: list[str]) -> dict[str, Any]:
    (low, middle, high), reading = found.sample.scale, found.reading
    kind = {inverted: kind for kind, inverted in POLARITIES.items()}[reading.inverted]
    if low < -OVERSHOOT or high > 1 + OVERSHOOT:
        if high > 1 + OVERSHOOT:
            remarks.append(
                "The values are not in 0 to 1, so the command takes them as signed weights. For "
                "affinities, apply a sigmoid to logits, or divide 0 to 255 by 255."
            )
        if kind == "affinity":
            return {"values": "signed", "bias": float(f"{-middle:.4g}") or None}
        remarks.append(f"They look like --values {kind}: scale them to 0 to 1 first.")
    flags: dict[str, Any] = {} if kind == "affinity" else {"values": kind}
    if middle != 0.5 or len(reading.long_channels) in (0, len(reading.offsets)):
        flags["bias"] = float(f"{middle - 1 if kind == 'boundary' else -middle:.4g}")
    return flags


def _without_needless_axes(volume: Volume, options: Options) -> Options:
    plain = replace(options, axes=None)
    try:
        return plain if arrange(header_of(volume), plain).axes == options.axes else options
    except InputError:
        return options


@contextmanager
def open_with_hints(request: Request) -> Iterator[Inputs]:
    """`open_inputs`, which says so if the input is refused for being a boundary map."""
    with ExitStack() as stack:
        try:
            inputs = stack.enter_context(open_inputs(request))
        except InputError as error:
            raise _as_boundary_map(request.affinities) or error from None
        yield inputs


def _as_boundary_map(path: str) -> InputError | None:
    with suppress(InputError), open_volume(path) as volume:
        is_map = is_spatial(volume) and appearance(volume) == "a boundary map"
        if is_map and (advice := advise(volume, Options())).looks_like == "a boundary map":
            return InputError(
                f"{volume.name} ({shown(volume.shape)}) looks like a boundary map, with one value "
                f"a voxel, and not like affinities. {advice.remarks[0]}"
            )
    return None
