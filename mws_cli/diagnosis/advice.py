"""Work out, from an array's metadata and a sample, the flags that `mws segment` needs for it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mws_cli.diagnosis.conventions import Finding, likely_convention
from mws_cli.errors import InputError
from mws_cli.inputs.alignment import header_of
from mws_cli.inputs.arrays import Inputs
from mws_cli.inputs.request import Request
from mws_cli.options.arrangement import Header, arrange, candidate_orders
from mws_cli.options.axes import spatial_order
from mws_cli.options.declarations import Options
from mws_cli.options.offsets import PRESETS, preset
from mws_cli.options.resolution import resolve
from mws_cli.volumes import Box, View, Volume

_MOST_CANDIDATES = 8


@dataclass(frozen=True)
class Advice:
    """Options that `segment` accepts for an array, and what in them is guessed."""

    inputs: Inputs
    finding: Finding
    guesses: tuple[str, ...]


def _offset_choices(header: Header, given: Options, count: int, ndim: int) -> Iterator[Options]:
    """Offsets and channels to try for so many channels, the likeliest first."""
    specs = [given.offsets]
    if given.offsets is None and header.offsets is None:
        specs = [name for name in PRESETS if len(preset(name, ndim)[0]) == ndim]
    yield from (replace(given, offsets=spec) for spec in specs)
    if given.channels is not None:
        return
    # One extra channel is usually a foreground in front; more are shape descriptors behind.
    for extra in dict.fromkeys((1, 6, 10, *range(2, count - 1))):
        ranges = [f"0:{count - extra}", f"{extra}:{count}"][:: -1 if extra == 1 else 1]
        for spec in specs if extra < count else ():
            yield from (replace(given, offsets=spec, channels=part) for part in ranges)


def _candidates(header: Header, given: Options) -> list[Options]:
    """The readings whose channels match their offsets: those that use every channel, if any."""
    found: list[Options] = []
    for order in candidate_orders(header, given):
        count, ndim = header.shape[order.index("c")], len(spatial_order(order))
        if found and count > 64:  # Far likelier to be a spatial axis.
            continue
        for options in _offset_choices(header, replace(given, axes=order), count, ndim):
            try:
                offsets = arrange(header, options).offsets
            except InputError:
                continue
            found.append(replace(options, per_slice=len(offsets[0]) < ndim))
    complete = [options for options in found if options.channels == given.channels]
    return (complete or found)[:_MOST_CANDIDATES]


def _inputs(volume: Volume, options: Options) -> Inputs:
    resolved = resolve(header_of(volume), volume.dtype.name, options)
    arrangement = resolved.arrangement
    view = View(volume, arrangement.axes, (arrangement.channels, *resolved.roi))
    return Inputs(Request(volume.name, options=options), resolved, view, None, None)


def _agreement_when_rescaled(inputs: Inputs, finding: Finding) -> float:
    dtype = inputs.affinities.dtype
    scale = np.iinfo(dtype).max if dtype.kind == "u" else 1

    def sample(box: Box) -> tuple[np.ndarray, None]:
        values = (inputs.sample(box)[0] / scale - finding.low) / (finding.high - finding.low)
        return values.clip(0, 1), None

    offsets = inputs.parameters.offsets
    return likely_convention(sample, inputs.shape, offsets, *inputs.sampling).agreement


def _examined(volume: Volume, options: Options) -> tuple[Options, Finding]:
    """Add the flags that the values call for."""
    inputs = _inputs(volume, replace(options, values="signed"))
    parameters = inputs.parameters
    finding = likely_convention(inputs.sample, inputs.shape, parameters.offsets, *inputs.sampling)
    if finding.high > finding.low and (finding.low < 0 or finding.high > 1 or finding.high < 0.01):
        finding = replace(finding, agreement=_agreement_when_rescaled(inputs, finding))
    if finding.low < 0:
        return replace(options, values="signed"), finding
    if finding.high > 1:
        return replace(options, values="signed", bias=(float(f"{-finding.high / 2:.4g}"),)), finding
    if finding.verdict == "binary":
        return replace(options, bias=(float(f"{-finding.high / 2:.2g}"),)), finding
    if finding.verdict in ("boundary", "priority"):
        options = replace(options, values=finding.verdict)
    if len(set(parameters.attractive_channels)) == 1:
        options = replace(options, bias=(-0.5,))
    return options, finding


def _without_needless_axes(volume: Volume, options: Options) -> Options:
    plain = replace(options, axes=None)
    try:
        return plain if arrange(header_of(volume), plain).axes == options.axes else options
    except InputError:
        return options


def advise(volume: Volume, given: Options) -> Advice:
    """The likeliest way to segment an array. Raises InputError if there is none."""
    header = header_of(volume)
    candidates = _candidates(header, given) or [given]
    examined = [_examined(volume, options) for options in candidates]
    # The right channels and offsets are those under which the data is most self-consistent.
    options, finding = max(examined, key=lambda pair: round(pair[1].agreement, 2))
    options = _without_needless_axes(volume, options)
    guesses = []
    if given.offsets is None and header.offsets is None:
        guesses.append(
            "--offsets is a guess from the number of channels: check it against the network."
        )
    if options.channels != given.channels:
        guesses.append("--channels is a guess at which channels are the affinities.")
    if options.axes and not given.axes:
        guesses.append("--axes is a guess: the file does not name its axes.")
    if finding.high > 1:
        guesses.append(
            "The values are not in 0 to 1, so the command takes them as signed weights. For "
            "affinities, apply a sigmoid to logits, or divide 0 to 255 by 255."
        )
    return Advice(_inputs(volume, options), finding, tuple(guesses))
