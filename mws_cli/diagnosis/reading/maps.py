"""Tell a map's kind from its shapes: boundaries form a net, and objects are blobs in its meshes."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mws_cli.core.grid_spec import OVERSHOOT, in_3d
from mws_cli.diagnosis.sample import spread_boxes
from mws_cli.diagnosis.shapes import calmed, grown, intricacy, on_background, two_sides
from mws_cli.errors import InputError
from mws_cli.inputs.maps import full_range, map_axes, map_view
from mws_cli.options.declarations import Options
from mws_cli.volumes import Volume

_PLANES, _SIDE = 8, 256
_MOST_CHANNELS = 8
_CLEAR = 1.0  # Bits of intricacy between the sides. Maps have 2 to 7, and noise under 0.6.
_CLEAR_IF_RARE, _RARE = 0.4, 0.3  # Rings around sparse objects make a net of the background too.
_BLOBS = 1.5  # A few objects leave no net. Discs have 0.3 bits, and rings over 2.
_TWO_VALUED = 0.78  # The separation of a bell curve is 0.64, and of evenly spread values 0.75.
_GRAINY = 0.2  # Of the contrast, from pixel to pixel. Raw EM has 0.25.


@dataclass(frozen=True)
class Look:
    """One channel. `kind` is a value of `--map`, or "background" for a foreground upside down.

    `is_map` is False for what has such shapes, but the grain or the shades of an image.
    """

    kind: str | None
    is_map: bool
    high: np.ndarray
    cut: float


def _planes(volume: Volume, options: Options) -> np.ndarray:
    """(C, planes, Y, X) of the picked channels."""
    view = map_view(volume, options)
    shape = in_3d(view.shape[1:], 1)
    boxes = spread_boxes(shape, (1, _SIDE, _SIDE), (1, 1, 1), _PLANES)
    planes = [view.read((slice(None), *box[1 - view.ndim :])) for box in boxes]
    values = np.stack([plane.reshape(len(plane), *plane.shape[-2:]) for plane in planes], axis=1)
    return np.nan_to_num(values.astype(np.float32), posinf=0, neginf=0)


def map_range(volume: Volume, options: Options) -> tuple[float, float] | None:
    """The values that stand for 0 and 1, where the type's own do not suit the data."""
    values, (_, top) = _planes(volume, options), full_range(volume.dtype)
    low, high = float(values.min()), float(values.max())
    if low == high:
        return None
    if volume.dtype.kind in "iu" and low >= 0:
        most = 2.0 ** math.ceil(math.log2(high + 1)) - 1
        # A sample of faint background must not be blown up, so only whole bytes count as unused.
        is_usual = top > 1 and (most == top or 1 < most < 255 or most > top / 8)
        return None if is_usual or most == top else (0.0, most)
    if low >= -OVERSHOOT * 5 and high <= 1 + OVERSHOOT * 5:
        return None
    low, high = (float(f"{end:.4g}") for end in (low, high))
    return (low, high) if low < high else None


def _kind(is_high: np.ndarray) -> str | None:
    sides = (is_high, ~is_high)
    bits, is_rare = [intricacy(side) for side in sides], [side.mean() < _RARE for side in sides]
    for own, kind in enumerate(("foreground", "background")):
        are_objects = bits[1 - own] - bits[own] >= _CLEAR or (is_rare[own] and bits[own] < _BLOBS)
        if are_objects and on_background(sides[own], sides[1 - own]):
            return kind
    for own, kind in enumerate(("boundary", "interior")):
        if bits[own] - bits[1 - own] >= (_CLEAR_IF_RARE if is_rare[own] else _CLEAR):
            return kind
    return None


def look_of(values: np.ndarray) -> Look:
    low, high = np.percentile(values, [0.1, 99.9], method="nearest").tolist()
    picture = np.rint(((values - low) / ((high - low) or 1)).clip(0, 1) * 255).astype(np.uint8)
    sides = two_sides(calm := calmed(picture))
    is_high = calm > sides.cut
    kind = _kind(is_high)
    steps = np.abs(np.diff(picture.astype(np.int16)))
    is_smooth = steps.sum() < _GRAINY * (sides.high_mean - sides.low_mean) * steps.size
    is_map = sides.separation >= _TWO_VALUED or (is_smooth and kind in ("boundary", "interior"))
    return Look(kind, is_map and bool(kind), is_high, low + (high - low) * sides.cut / 255)


def looks(volume: Volume, options: Options) -> list[Look]:
    return [look_of(channel) for channel in _planes(volume, options)]


def with_channels(volume: Volume, given: Options) -> Options | None:
    """The options that pick every channel, if the array may have a few."""
    with suppress(InputError):
        every = replace(given, channels=given.channels or ":", mask_channel=None)
        axes = map_axes(volume, every)
        if "c" in axes and 2 <= map_view(volume, every).shape[0] <= _MOST_CHANNELS:
            return replace(every, axes=axes)
    return None


def are_classes(volume: Volume, every: Options) -> bool:
    """Whether the channels sum to 1, as a pixel classifier's do."""
    values = _planes(volume, every) / full_range(volume.dtype)[1]
    return bool(np.mean(np.abs(values.sum(axis=0) - 1) < 0.02) > 0.99 and np.ptp(values) > 0.5)


def picked(found: Sequence[Look], first: int, are_exclusive: bool) -> dict[str, Any] | None:
    """The options that make a map of several channels, if their kinds leave one way to do so."""

    def only(*kinds: str) -> int | None:
        such = [c for c, look in enumerate(found) if look.is_map and look.kind in kinds]
        return such[0] if len(such) == 1 else None

    def channel(c: int, kind: str) -> dict[str, Any]:
        return {"map": kind, "channels": f"{first + c}:{first + c + 1}"}

    boundary, objects = only("boundary"), only("foreground")
    if boundary is None:
        return None if objects is None else channel(objects, "foreground")
    if objects is None:
        return channel(boundary, "boundary")
    lines = found[boundary].high
    if 2 * np.count_nonzero(lines & grown(found[objects].high, 3)) < np.count_nonzero(lines):
        return channel(boundary, "boundary")  # The objects are something else, such as organelles.
    if are_exclusive:
        return channel(objects, "foreground")
    return {**channel(boundary, "boundary"), "mask_channel": first + objects}
