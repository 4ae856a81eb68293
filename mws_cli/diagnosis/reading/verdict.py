"""The options by which an array is read, or else what must be known first."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mws_cli.core.grid_spec import OVERSHOOT
from mws_cli.diagnosis.cycles import Offset
from mws_cli.diagnosis.reading import maps
from mws_cli.diagnosis.reading.appearance import appearance
from mws_cli.diagnosis.reading.discovery import Discovery, discover, verify
from mws_cli.diagnosis.reading.rivals import POLARITIES, gain
from mws_cli.errors import InputError
from mws_cli.inputs.alignment import header_of, may_be_affinities
from mws_cli.inputs.maps import full_range, map_axes, map_view
from mws_cli.options.arrangement import arrange
from mws_cli.options.declarations import Options
from mws_cli.options.offsets import format_offsets
from mws_cli.volumes import Volume
from mws_cli.volumes.opening import is_spatial

_ASK = "If these are affinities, give their --offsets, and --axes or --channels where needed."
_ASK_MAP = "If it is a map, say which kind: --map boundary, --map interior or --map foreground."
_ASK_CHANNEL = (
    "If one of its channels is a map, pick that with --channels A:B, and give its kind as --map "
    "boundary, interior or foreground."
)
_MAPS = {
    "boundary": ("a boundary map", "high on membranes"),
    "interior": ("an interior map", "low on membranes"),
    "foreground": ("a foreground map", "high in objects on a background"),
}


@dataclass(frozen=True)
class Verdict:
    """What an array looks like, and remarks on that. `options` read it, if a reading wins."""

    looks_like: str
    remarks: tuple[str, ...] = ()
    options: Options | None = None
    estimates: Mapping[int, Offset | None] = field(default_factory=dict)


def how_to_read(volume: Volume, given: Options) -> Verdict:
    """The options are the given ones, completed. They hold other offsets if the data demands it."""
    if given.map:
        return _map(volume, given)
    if not may_be_affinities(volume):
        return _not_affinities(volume, given)
    if given.offsets is not None or volume.offsets is not None:
        found = verify(volume, given)
        is_guess = found.sample.inputs.request.options.channels != given.channels
        if is_guess and not found.wins:
            mismatch = "The offsets do not match the number of channels."
            return Verdict(appearance(volume), (mismatch, _ASK))
        return _affinities(volume, given, found)
    every = maps.with_channels(volume, given)
    if every and maps.are_classes(volume, every):
        return _of_channels(volume, given, every, maps.looks(volume, every), are_exclusive=True)
    is_one = volume.ndim <= 4 or math.prod(volume.shape[:-4]) == 1
    unknown = discover(volume, given) if is_one else None
    if unknown is None or not unknown.margin:
        return _not_affinities(volume, given)
    known = [channel for channel, offset in _estimates(unknown).items() if offset]
    if (
        is_spatial(volume) and 2 * len(known) < volume.shape[-3]
    ):  # Two sections may pass for a pair.
        as_map = _not_affinities(volume, given)
        if as_map.options:
            return as_map
    if unknown.wins and known[-1] - known[0] < len(known):
        return _affinities(volume, given, unknown)
    return _unknown_offsets(unknown)


def _not_affinities(volume: Volume, given: Options) -> Verdict:
    looks_like = appearance(volume)
    if looks_like in ("labels", "empty") or volume.record.get("kind") == "image":
        return Verdict(looks_like)
    is_plain = is_spatial(volume) and "c" not in (given.axes or volume.axes or "")
    if looks_like != "a mask" and (every := maps.with_channels(volume, given)):
        looks = maps.looks(volume, every)
        verdict = _of_channels(volume, given, every, looks, are_exclusive=False)
        if not is_plain or len({look.kind for look in looks}) > 1:
            return verdict
    with suppress(InputError):
        (look,) = maps.looks(volume, given)
        if look.is_map and looks_like != "a mask":
            return _of_kind(volume, given, look)
        if look.kind in _MAPS:
            hint = f"To take it for a map that is {_MAPS[look.kind][1]}, add --map {look.kind}"
            return Verdict(looks_like, (hint,))
        return Verdict(looks_like, (_ASK_MAP,))
    return Verdict(looks_like, (_ASK, _ASK_CHANNEL) * may_be_affinities(volume))


def _of_kind(volume: Volume, given: Options, look: maps.Look) -> Verdict:
    if look.kind != "background":
        return _map(volume, replace(given, **{"map": look.kind}))  # type: ignore[arg-type]
    verdict = _map(volume, replace(given, map="boundary"))
    assert verdict.options
    low, high = verdict.options.map_range or full_range(volume.dtype)
    level = given.min_affinity or round((high - look.cut) / (high - low), 3)
    return replace(verdict, options=replace(verdict.options, min_affinity=level, agglomerate=1))


def _of_channels(
    volume: Volume, given: Options, every: Options, looks: list[maps.Look], are_exclusive: bool
) -> Verdict:
    first = map_view(volume, every).chunk_origin[0]
    if flags := maps.picked(looks, first, are_exclusive):
        options = replace(given, axes=every.axes, **flags)
        remark = "--channels is a guess: by its shapes, that channel is the map."
        return _map(volume, options, remark)
    remarks = (_ASK_CHANNEL,) if are_exclusive else (_ASK, _ASK_CHANNEL)
    is_soft = are_exclusive or any(look.is_map for look in looks)
    return Verdict("probabilities in several channels" if is_soft else appearance(volume), remarks)


def _map(volume: Volume, options: Options, *remarks: str) -> Verdict:
    if options.axes and map_axes(volume, replace(options, axes=None)) == options.axes:
        options = replace(options, axes=None)
    options = replace(options, map_range=options.map_range or maps.map_range(volume, options))
    looks_like, meaning = _MAPS[str(options.map)]
    return Verdict(looks_like, (f"The map is {meaning}.", *remarks), options)


def _in_own_axes(found: Discovery, offset: Offset) -> Offset:
    return offset[-len(found.sample.inputs.shape) :]


def _kind(found: Discovery) -> Any:
    """Without long edges, the shapes are a better judge of the polarity than the cycles are."""
    reading, sample = found.reading, found.sample
    in_plane = [step.channel for step in reading.steps if step.axis]
    is_short = not (reading.long_channels or any(found.estimates.values()))
    if in_plane and sample.crops and is_short and not _is_sharp(found):
        planes = np.concatenate(
            [sample.levels(crop)[in_plane].mean(axis=0) for crop in sample.telling]
        )
        if (shapes := maps.look_of(planes).kind) and sample.parameters.values != "signed":
            return "affinity" if shapes in ("foreground", "interior") else "boundary"
    return next(kind for kind in POLARITIES if POLARITIES[kind] == found.reading.inverted)


def _is_sharp(found: Discovery) -> bool:
    """Blur has misled the cycles about polarity by up to 25 times. Sharp data gives thousands."""
    opposite = replace(found.reading, inverted=(not found.reading.inverted[0],) * 2)
    return gain(found.sample.cycles(), opposite, found.reading) > 500


def _estimates(found: Discovery) -> dict[int, Offset | None]:
    reading = found.reading
    every = {**dict(enumerate(reading.offsets, reading.first)), **found.estimates}
    return {c: every[c] and _in_own_axes(found, every[c] or ()) for c in sorted(every)}


def _unknown_offsets(found: Discovery) -> Verdict:
    reading, estimates = found.reading, _estimates(found)
    flags = f"--axes {found.sample.parameters.axes} --values {_kind(found)}"
    listed = "; ".join(f"{c}: {offset or 'unknown'}" for c, offset in estimates.items())
    remarks = [
        f"Estimates by channel, with {flags}: {listed}.",
        "Estimates may be a voxel off. Give the network's own as --offsets.",
    ]
    if found.wins:
        known = format_offsets(tuple(_in_own_axes(found, o) for o in reading.offsets))
        channels = f"{reading.first}:{reading.first + len(reading.offsets)}"
        remarks.append(
            f"Or use the clear ones alone: {flags} --channels {channels} --offsets '{known}'"
        )
    return Verdict("affinities with unknown offsets", tuple(remarks), estimates=estimates)


def _affinities(volume: Volume, given: Options, found: Discovery) -> Verdict:
    sample, estimates, remarks = found.sample, _estimates(found), []
    offsets, first = tuple(filter(None, estimates.values())), min(filter(estimates.get, estimates))
    flags: dict[str, Any] = {"axes": sample.parameters.axes}
    if found.estimates:
        flags["offsets"] = offsets
        remarks.append(
            "--offsets is estimated. Long ones may be a voxel off, which matters little."
        )
    elif given.offsets is None and volume.offsets is None:
        flags["offsets"] = offsets
        remarks.append("--offsets is a guess: of the presets, this one clearly fits the data best.")
    elif found.reading.offsets != sample.offsets:
        flags["offsets"] = offsets
        remarks.append("The data contradicts the stated offsets. --offsets has those that fit.")
    if len(offsets) < volume.shape[str(flags["axes"]).index("c")]:
        flags["channels"] = f"{first}:{first + len(offsets)}"
        if given.channels is None:
            remarks.append("--channels is a guess: the other channels are not these affinities.")
    is_volume = len(sample.inputs.shape) == 3 and sample.inputs.shape[0] > 1
    if is_volume and not any(offset[0] for offset in offsets):
        flags["per_slice"] = True
    options = replace(given, **flags, **_value_flags(found, remarks))
    options = _without_needless_axes(volume, options)
    if options.axes and not given.axes:
        remarks.append("--axes is a guess: the file does not name its axes.")
    if not found.wins:
        remarks.append("A sample can neither confirm nor refute these offsets and their polarity.")
    return Verdict("affinities", tuple(remarks), options, estimates if found.estimates else {})


def _value_flags(found: Discovery, remarks: list[str]) -> dict[str, Any]:
    (low, high), kind = found.sample.range, _kind(found)
    if low < -OVERSHOOT or high > 1 + OVERSHOOT:
        if high > 1 + OVERSHOOT:
            remarks.append(
                "The values are not in 0 to 1, so they are taken as signed weights. For "
                "affinities, apply a sigmoid to logits, or divide 0 to 255 by 255."
            )
        if kind == "affinity":
            middle = 0 if low < 0 < high else (low + high) / 2
            return {"values": "signed", "bias": float(f"{-middle:.4g}") or None}
        remarks.append(f"They look like --values {kind}: scale them to 0 to 1 first.")
    return {} if kind == "affinity" else {"values": kind}


def _without_needless_axes(volume: Volume, options: Options) -> Options:
    plain = replace(options, axes=None)
    try:
        return plain if arrange(header_of(volume), plain).axes == options.axes else options
    except InputError:
        return options
