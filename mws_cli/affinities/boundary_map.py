"""Affinities from a map that is high on boundaries."""

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from mws_cli.core.grid_spec import OVERSHOOT
from mws_cli.errors import InputError
from mws_cli.inputs.alignment import header_of
from mws_cli.options.arrangement import candidate_orders
from mws_cli.options.declarations import Options
from mws_cli.options.offsets import Offsets
from mws_cli.options.parsers import parse_range
from mws_cli.progress import Tell
from mws_cli.text.wording import counted
from mws_cli.volumes import Box, View, open_volume, pieces, whole
from mws_cli.volumes.boxes import edge_ends, relative
from mws_cli.volumes.images import ends_in_colours
from mws_cli.volumes.opening import is_spatial, spatial_axes

_USUAL_BITS = (1, 8, 10, 12, 14, 15)


def line(offset: Sequence[int]) -> np.ndarray:
    """The voxels on the straight line from 0 to an offset, ends included.

    Where the line passes exactly between voxels it takes both, and so has no direction.
    """
    length = max(map(abs, offset))
    twice = 2 * np.outer(np.arange(length + 1), offset)
    rounded = [(twice + length - tie) // (2 * length) for tie in (0, 1)]
    return np.unique(np.concatenate(rounded), axis=0)


def map_affinities(boundaries: np.ndarray, offsets: Offsets) -> np.ndarray:
    """For each edge, 1 minus the map's maximum along it. Edges that leave the array get 0.

    >>> map_affinities(np.array([[0, 0.75, 0.25, 0]]), ((0, -1), (0, -2))).tolist()
    [[[0.0, 0.25, 0.25, 0.75]], [[0.0, 0.0, 0.25, 0.25]]]
    """
    inside = 1 - boundaries.astype(np.float32, copy=False)
    affinities = np.zeros((len(offsets), *boundaries.shape), np.float32)
    for channel, offset in zip(affinities, offsets, strict=True):
        start = edge_ends(boundaries.shape, offset)[0]
        if (edges := channel[start]).size:
            edges[...] = 1
            for point in line(offset):
                np.minimum(edges, inside[relative(start, -point)], out=edges)
    return affinities


def map_scale(view: View, say: Tell) -> int:
    """The value that stands for 1. Integers often use fewer bits than their type has."""
    if view.dtype.name not in ("uint8", "uint16"):
        return 1
    full, highest = int(np.iinfo(view.dtype).max), 0
    for piece in pieces(view):
        highest = max(highest, int(view.read(piece).max()))
        if highest > full / 2:
            return full
    found = f"{view.name} is {view.dtype}, but goes up to {highest:,} only"
    if (bits := highest.bit_length()) in _USUAL_BITS:
        scale = (1 << bits) - 1
        say(f"Note: {found}, so {scale:,} is taken as a sure boundary.")
        return scale
    say(
        f"Warning: {found}, so no edge is a boundary. Unless the map is empty, rescale it to "
        "floats from 0 to 1."
    )
    return full


def read_map(view: View, box: Box, scale: int) -> np.ndarray:
    """A box of a map from 0 to 1. Of several channels, the highest counts."""
    values = view.read((slice(None), *box) if "c" in str(view.axes) else box)
    if scale != 1:
        values = values / np.float32(scale)
    if not (values.min() >= -OVERSHOOT and values.max() <= 1 + OVERSHOOT):
        raise InputError(
            f"{view.name} holds values from {values.min():g} to {values.max():g}, and a boundary "
            "map lies in 0 to 1, or fills uint8 or uint16. Rescale it, and replace any NaN."
        )
    return (values.max(axis=0) if values.ndim > len(box) else values).astype(np.float32).clip(0, 1)


def open_map(path: str, channels: str | None, axes: str | None) -> View:
    """A map in z, y, x order. One with channels keeps those that are picked, in front."""
    volume = open_volume(path, is_spatial)
    if is_spatial(volume) and (channels, axes) == (None, None) and not ends_in_colours(volume):
        return View(volume, str(spatial_axes(volume)))
    with ExitStack() as stack:
        stack.enter_context(volume)
        orders = candidate_orders(header_of(volume), Options(axes=axes))
        view = View(volume, min(orders, key=lambda order: volume.shape[order.index("c")]))
        count = view.shape[0]
        if channels is None and count > 1:
            raise InputError(
                f"{view.name} has {count} channels. Pick the boundaries with --channels A:B."
            )
        picked = parse_range(
            channels or ":", count, "--channels", f"the {counted(count, 'channel')}"
        )
        stack.pop_all()
    return view.cropped((picked, *whole(view.shape[1:])))
