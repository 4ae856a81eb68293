"""Match an array's axes and channels with the offsets."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from mws_cli.errors import InputError
from mws_cli.options import axes as orders
from mws_cli.options.declarations import Options
from mws_cli.options.offsets import PRESETS, Offsets, parse_offsets, presets_with
from mws_cli.options.parsers import parse_range
from mws_cli.text.wording import counted, shown


@dataclass(frozen=True)
class Header:
    """What is known of an affinity array without reading it: `axes` and `offsets` are metadata."""

    shape: tuple[int, ...]
    axes: str | None = None
    offsets: Any = None


@dataclass(frozen=True)
class Arrangement:
    """How to read an array: its axis order, the channels in use, and their z, y, x offsets."""

    axes: str
    channels: slice
    offsets: Offsets
    spatial_shape: tuple[int, ...]
    notes: tuple[str, ...] = ()


def arrange(header: Header, options: Options) -> Arrangement:
    """Take the axis order from `--axes`, the metadata, or the only reading that fits."""
    if options.offsets is None and header.offsets is None:
        raise _no_offsets(header, options)
    parsed = cache(lambda ndim: _parse(header, options, ndim))
    is_preset = isinstance(options.offsets, str) and options.offsets.strip().lower() in PRESETS

    def offsets_for(order: str) -> Offsets:
        return parsed(len(orders.spatial_order(order)) if is_preset else 3)

    def fits(order: str) -> bool:
        offsets = offsets_for(order)
        try:
            _select(header, options, order, offsets)
        except InputError:
            return False
        return True

    order, note = _choose(header, options, fits, offsets_for)
    try:
        channels, offsets = _select(header, options, order, offsets_for(order))
    except InputError as error:
        others = [o for o in orders.readings(header.shape) if fits(o) and options.channels is None]
        hint = f" If the axes are not {order}, add --axes {others[0].lstrip('t')}" if others else ""
        raise InputError(f"{error}{hint}") from None
    stored = orders.spatial_order(order)
    if options.offsets is None and len(offsets[0]) == len(stored):
        # Metadata lists an offset's steps in the array's own axis order.
        offsets = tuple(tuple(o[stored.index(a)] for a in "zyx" if a in stored) for o in offsets)
    shape = tuple(header.shape[order.index(axis)] for axis in "zyx" if axis in order)
    return Arrangement(order, channels, offsets, shape, (note,) if note else ())


def _parse(header: Header, options: Options, ndim: int) -> Offsets:
    if options.offsets is not None:
        return parse_offsets(options.offsets, ndim)
    try:
        return parse_offsets(header.offsets, ndim, "The file's offsets metadata")
    except InputError as error:
        raise InputError(f"{error} Or give --offsets.") from None


def _choose(
    header: Header, options: Options, fits: orders.Fits, offsets_for: Any
) -> tuple[str, str]:
    """The order, and a note if the user may not expect it."""
    if options.axes is not None:
        given = orders.parse_axes(options.axes, header.shape)
        if header.axes in (None, given) or sorted(header.axes or "") != sorted(given):
            return given, ""
        if fits(given) or not fits(str(header.axes)):
            return given, f"Read the axes as {given}, though the metadata says {header.axes}."
        return str(header.axes), f"Read the axes as {header.axes}, as the metadata says."
    if described := orders.from_metadata(header.axes, header.shape):
        return described, ""
    wanted = len(offsets_for(orders.readings(header.shape)[0]))
    order = orders.infer(header.shape, fits, wanted, options.channels is not None)
    unusual = not order.lstrip("t").startswith("c")
    return order, f"Read the axes as {order}, the only order that fits the offsets." * unusual


def _select(
    header: Header, options: Options, order: str, offsets: Offsets
) -> tuple[slice, Offsets]:
    count, wanted = header.shape[order.index("c")], len(offsets)
    if (mask := options.mask_channel) is not None and mask >= count:
        raise InputError(
            f"--mask-channel {mask} is not among the {counted(count, 'channel')}, which count from "
            f"0."
        )
    if options.channels is None:
        if count == wanted + 1 and mask in (0, wanted):
            return slice(1, count) if mask == 0 else slice(0, wanted), offsets
        if count == wanted:
            return slice(0, count), offsets
        advice = "Give the offsets that the network was trained with, one a channel."
        if count > wanted:
            advice = (
                f"Pick the affinities with --channels 0:{wanted} if the other channels come "
                f"last, or --channels {count - wanted}:{count} if they come first."
            )
        raise InputError(
            f"The array has {counted(count, 'channel')} for {counted(wanted, 'offset')}. {advice}"
        )
    channels = parse_range(options.channels, count, "--channels", f"the {count} channels")
    picked = channels.stop - channels.start
    if picked == wanted:
        return channels, offsets
    if count == wanted:
        return channels, offsets[channels]
    raise InputError(
        f"--channels {channels.start}:{channels.stop} picks {counted(picked, 'channel')} for "
        f"{counted(wanted, 'offset')}. The range leaves out its end, as in Python."
    )


def candidate_orders(header: Header, options: Options) -> list[str]:
    """The orders that remain possible when the offsets are unknown, the likeliest first."""
    if options.axes is not None:
        return [orders.parse_axes(options.axes, header.shape)]
    described = orders.from_metadata(header.axes, header.shape)
    return [described] if described else orders.readings(header.shape)


def _no_offsets(header: Header, options: Options) -> InputError:
    names: list[str] = []
    for order in candidate_orders(header, options):
        count = header.shape[order.index("c")]
        if options.channels is not None and not names:
            picked = parse_range(options.channels, count, "--channels", f"the {count} channels")
            count = picked.stop - picked.start
        names += presets_with(count, len(orders.spatial_order(order)))
    fitting = " or ".join(f"--offsets {name}" for name in dict.fromkeys(names))
    advice = (
        f"The presets that fit: {fitting}" if names else f"No preset ({', '.join(PRESETS)}) fits."
    )
    return InputError(
        f"The array ({shown(header.shape)}) has no offsets in its metadata. Give those that "
        f"the network was trained with, as --offsets with a preset, a JSON list or a file. {advice}"
    )
