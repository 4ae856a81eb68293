"""Find from the data how to read an array: its axes, channels, offsets and polarity."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mws_cli.core.grid_spec import OVERSHOOT
from mws_cli.diagnosis.cycles import Cycles, Offset, Reading
from mws_cli.diagnosis.reading.estimates import offset_of
from mws_cli.diagnosis.reading.rivals import (
    CLEAR,
    POLARITIES,
    best_of,
    corrections,
    directedness,
    gain,
    tells_axes_apart,
    turned,
    turned_preset,
)
from mws_cli.diagnosis.sample import Sample, Survey
from mws_cli.errors import InputError
from mws_cli.inputs.alignment import header_of, inputs_of
from mws_cli.inputs.request import Request
from mws_cli.options.arrangement import Header, arrange, candidate_orders
from mws_cli.options.axes import spatial_order
from mws_cli.options.declarations import Options
from mws_cli.options.offsets import Offsets, parse_offsets, preset
from mws_cli.options.parsers import parse_range
from mws_cli.volumes import Volume

_OF_THE_LAYOUT = ("offsets", "channels", "axes", "roi", "per_slice")
_PRESETS = ("isbi", "cremi", "isbi-2d")
_DEEP_BOX = (24, 96, 96)
_MOST_CHANNELS = 64
_WINS = 1.3  # The margin over the next reading from which one is worth a command.


@dataclass(frozen=True)
class Discovery:
    """The best reading under one axis order, and how clearly the data supports it.

    `estimates` maps further channels that hold long edges to estimates of their offsets.
    """

    sample: Sample
    reading: Reading
    margin: float
    estimates: Mapping[int, Offset | None] = field(default_factory=dict)

    @property
    def wins(self) -> bool:
        return self.margin >= _WINS


def _scaled_sample(volume: Volume, options: Options) -> Sample:
    plain = Options(**{name: getattr(options, name) for name in _OF_THE_LAYOUT})
    sample = Sample(inputs_of(volume, Request(options=plain)))
    if sample.range[0] < -OVERSHOOT:
        return Sample(inputs_of(volume, Request(options=replace(plain, values="signed"))))
    return sample


def _polarities(sample: Sample, offsets: Offsets) -> list[tuple[bool, bool]]:
    if sample.parameters.values == "signed":
        return [(False, False)]
    return list(POLARITIES.values())[: 3 if Reading(offsets).long_channels else 2]


def _best(sample: Sample, cycles: Cycles, sets: Sequence[Offsets], first: int) -> Discovery:
    readings = [Reading(o, inverted, first) for o in sets for inverted in _polarities(sample, o)]
    reading, margin = best_of(cycles, readings)
    return Discovery(sample, reading, margin if tells_axes_apart(cycles, reading) else 0)


def _at_a_glance(sample: Sample) -> Discovery | None:
    """The usual case: the offsets as they are stated clearly beat each single mistake."""
    if not sample.range[0] < sample.range[1]:
        return None
    cycles, stated = sample.cycles(brief=True), Reading(sample.offsets, first=sample.used.start)
    rivals = [replace(stated, offsets=o) for o in turned(stated.offsets, cycles.shape[0] == 1)]
    rivals += [replace(stated, inverted=kind) for kind in _polarities(sample, stated.offsets)]
    is_clear = all(gain(cycles, rival, stated) >= CLEAR for rival in rivals if rival != stated)
    return (
        Discovery(sample, stated, CLEAR) if is_clear and tells_axes_apart(cycles, stated) else None
    )


def discover(volume: Volume, given: Options) -> Discovery | None:
    """The best reading of an array whose offsets are unknown, or None if it cannot have any."""
    found = []
    for name in _PRESETS:
        with suppress(InputError):
            plain = _at_a_glance(
                _scaled_sample(volume, replace(given, offsets=name, per_slice=True))
            )
            if plain and _has_right_lengths(plain.sample.cycles(), plain.reading):
                return plain
    for order in candidate_orders(header_of(volume), given):
        count, ndim = volume.shape[order.index("c")], len(spatial_order(order))
        if given.channels is not None and count >= 2:
            with suppress(InputError):
                picked = parse_range(given.channels, count, "--channels", "the channels")
                count = picked.stop - picked.start
        if 2 <= count <= _MOST_CHANNELS:
            stand_in = [preset("nearest", ndim)[-1 - c % 2] for c in range(count)]
            with suppress(InputError):
                sample = _scaled_sample(volume, replace(given, axes=order, offsets=stand_in))
                found += _by_data(sample)
        if any(one.reading.long_channels for one in found):
            break
    best = max(found, key=lambda one: (len(one.reading.offsets) > 3, one.margin), default=None)
    return best and _with_estimates(best)


def _by_data(sample: Sample) -> list[Discovery]:
    """A timid network's cycles show their misfit only when its values are stretched."""
    if not sample.range[0] < sample.range[1]:
        return []
    if found := _by_preset(sample):
        return found
    found = _by_unit_channels(sample)
    if stretched := sample.stretched():
        return _by_preset(stretched) or _by_unit_channels(stretched) or found
    return found


def _in_each_place(sample: Sample, cycles: Cycles, offsets: Offsets) -> list[Discovery]:
    """The best turn of some offsets, for each place where producers keep their channels."""
    used, count = sample.used, len(offsets)
    sets = turned_preset(offsets, flat=cycles.shape[0] == 1)
    firsts = [
        c
        for c in sorted({used.start, used.start + 1, used.stop - count})
        if used.start <= c <= used.stop - count
    ]
    return [one for first in firsts if (one := _best(sample, cycles, sets, first)).margin]


def _by_preset(sample: Sample) -> list[Discovery]:
    """The readings with long channels, of which every one that can be tested is right."""
    cycles = sample.cycles()
    names = _PRESETS[0 if len(sample.inputs.shape) == 3 else 2 :]
    found = (one for name in names for one in _in_each_place(sample, cycles, preset(name)))
    return [one for one in found if one.wins and _has_right_lengths(cycles, one.reading)]


def _has_right_lengths(cycles: Cycles, reading: Reading) -> bool:
    in_plane = (c for c in reading.long_channels if not reading.offsets[c][0])
    fits = [fit for c in in_plane if not math.isnan(fit := cycles.correlation(reading, c))]
    return bool(fits and np.median(fits) > 0.5 and not corrections(cycles, reading))


def _by_unit_channels(sample: Sample) -> list[Discovery]:
    cycles = sample.cycles()
    for count in (3, 2) if len(sample.inputs.shape) == 3 else (2,):
        if found := _in_each_place(sample, cycles, preset("nearest")[-count:]):
            best = max(
                found,
                key=lambda one: (
                    directedness(cycles, one.reading)
                    * (0.5 if one.reading.first > sample.used.start else 1)
                ),
            )
            if best.wins or count == 2:
                return [best]
    return []


def _with_estimates(found: Discovery) -> Discovery:
    """Look for long edges in the channels that a reading leaves out."""
    sample, reading = found.sample, found.reading
    taken = range(reading.first, reading.first + len(reading.offsets))
    others = [c for c in range(sample.used.start, sample.used.stop) if c not in taken]
    if not others:
        return found
    deep = Survey(sample.inputs, _DEEP_BOX, 1)
    cycles = (deep.stretched() or deep).cycles()
    kinds = [reading.inverted] if reading.long_channels else _polarities(sample, preset("isbi"))
    for inverted in (kind for kind in kinds if kind[0] == reading.inverted[0]):
        trial = replace(reading, inverted=inverted)
        estimates = {c: offset_of(cycles, trial, c - reading.first) for c in others}
        if any(estimates.values()):
            return replace(found, reading=trial, estimates=estimates)
    return found


def verify(volume: Volume, given: Options) -> Discovery:
    """The best reading of an array whose offsets are given, or in its metadata."""
    with suppress(InputError):
        if plain := _at_a_glance(_scaled_sample(volume, replace(given, per_slice=True))):
            return plain
    header, found = header_of(volume), []
    errors: list[InputError] = []
    for order in candidate_orders(header, given):
        count = volume.shape[order.index("c")]
        for channels in _channel_choices(header, replace(given, axes=order), count, errors):
            options = replace(given, axes=order, channels=channels, per_slice=True)
            found.append(_verified(_scaled_sample(volume, options)))
    if not found:
        raise errors[0]
    return max(
        found,
        key=lambda one: (one.wins, one.sample.inputs.request.options.channels is None, one.margin),
    )


def _channel_choices(
    header: Header, options: Options, count: int, errors: list[InputError]
) -> list[Any]:
    """The given channels if they match the offsets; else where extra ones are usually left."""
    try:
        arrange(header, options)
        return [options.channels]
    except InputError as error:
        errors.append(error)
    spec = header.offsets if options.offsets is None else options.offsets
    wanted = len(parse_offsets(spec, len(spatial_order(options.axes or ""))))
    if options.channels is not None or not wanted < count <= _MOST_CHANNELS:
        return []
    return [f"{first}:{first + wanted}" for first in sorted({0, 1, count - wanted})]


def _verified(sample: Sample) -> Discovery:
    given = Reading(sample.offsets, first=sample.used.start)
    if not sample.range[0] < sample.range[1]:
        return Discovery(sample, given, 0)
    cycles = (sample.stretched() or sample).cycles()
    sets = turned(given.offsets, cycles.shape[0] == 1)
    best = _best(sample, cycles, sets, given.first)
    if not best.margin:
        return replace(best, reading=given)
    if gain(cycles, stated := replace(best.reading, offsets=given.offsets), best.reading) < CLEAR:
        return replace(best, reading=stated)
    return best
