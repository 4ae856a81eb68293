"""A map, with one value a voxel, read as the affinities of its one-step edges."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mws_cli.errors import InputError
from mws_cli.options.arrangement import Header, candidate_orders
from mws_cli.options.axes import parse_axes
from mws_cli.options.declarations import Options
from mws_cli.options.offsets import parse_offsets, preset
from mws_cli.options.parsers import parse_range
from mws_cli.options.resolution import Resolved, resolve
from mws_cli.text.wording import brief, counted, shown
from mws_cli.volumes import Box, View, Volume, for_each, pieces, whole
from mws_cli.volumes.boxes import extent, within
from mws_cli.volumes.opening import spatial_axes


def map_axes(volume: Volume, options: Options) -> str:
    """A letter for each axis of a map. It has a `c` only if the map has channels."""
    given, is_picked = options.axes, (options.channels, options.mask_channel) != (None, None)
    if given is not None and "c" in given.lower():
        return parse_axes(given, volume.shape)
    if given is not None:
        try:
            return parse_axes(f"{given}c", (*volume.shape, 1))[:-1]
        except InputError:
            raise InputError(
                f"--axes {brief(given)} does not suit a map of {shown(volume.shape)}: give one of "
                "z, y, x, c and t for each axis, in the file's order."
            ) from None
    plain = spatial_axes(volume)
    if plain and (volume.ndim == 2 or not is_picked):
        return plain
    orders = candidate_orders(Header(volume.shape, volume.axes), options)
    return min(orders, key=lambda order: volume.shape[order.index("c")])


def map_view(volume: Volume, options: Options) -> View:
    """The channels that are picked, in front of z, y, x. A map without channels has one."""
    axes = map_axes(volume, options)
    view = View(volume, axes, wanted="c" + "".join(axis for axis in "zyx" if axis in axes))
    count, channels = view.shape[0], options.channels
    if options.mask_channel is not None and options.mask_channel >= count:
        raise InputError(
            f"--mask-channel {options.mask_channel} is not among the {counted(count, 'channel')}, "
            "which count from 0."
        )
    if channels is None and count == 2 and options.mask_channel is not None:
        channels = (1 - options.mask_channel, 2 - options.mask_channel)
    if channels is None and count > 1:
        raise InputError(f"{view.name} has {count} channels. Pick the map with --channels A:B.")
    picked = parse_range(channels or ":", count, "--channels", f"the {counted(count, 'channel')}")
    return view.cropped((picked, *whole(view.shape[1:])))


def full_range(dtype: np.dtype) -> tuple[float, float]:
    """The values that stand for 0 and 1, unless the data shows otherwise."""
    return 0.0, float(np.iinfo(dtype).max if dtype.name in ("uint8", "uint16") else 1)


class MapEdges(Volume):
    """(C, *spatial) in uint8: an edge is as far inside an object as the lesser of its two ends.

    Of several channels of the map, the highest counts.
    """

    def __init__(self, view: View, options: Options, is_masked: bool) -> None:
        ndim, self.view = view.ndim - 1, view
        attributes = {"offsets": preset("nearest", ndim)}
        shape, chunks = (ndim, *view.shape[1:]), (ndim, *view.chunks[1:])
        described = view.axes, attributes, view.geometry
        super().__init__(view.location, shape, np.dtype(np.uint8), chunks, *described)
        self._options, self._held = options, list[tuple[Box, np.ndarray]]()
        self._is_masked = is_masked or options.mask_channel is not None

    def _interior(self, box: Box) -> np.ndarray:
        values = self.view.read((slice(None), *box))
        values = values[0] if len(values) == 1 else values.max(axis=0)
        low, high = self._options.map_range or full_range(values.dtype)
        shares = np.subtract(values, low, dtype=np.float32)
        shares *= np.float32(255 / (high - low))
        if not math.isfinite(shares.sum()):
            self._check(values)
            np.nan_to_num(shares, copy=False)
        levels = np.rint(shares.clip(0, 255, out=shares), out=shares).astype(np.uint8)
        return np.invert(levels, out=levels) if self._options.map == "boundary" else levels

    def _check(self, values: np.ndarray) -> None:
        if np.isnan(values).any() and not self._is_masked:
            raise InputError(
                f"The map {self.name} holds NaN. Replace it (numpy.nan_to_num), or leave those "
                "voxels out with --mask."
            )

    @contextmanager
    def holding(self, box: Box, threads: int) -> Iterator[None]:
        """Keep a box in memory. Else each piece would decode its neighbours' chunks too."""
        outer = _with_neighbours(box)
        interior = np.empty(extent(outer), np.uint8)

        def fill(piece: Box) -> None:
            interior[within(piece[1:], outer)] = self._interior(piece[1:])

        count = self.view.shape[0]
        parts = pieces(self.view, (slice(0, count), *outer))
        for_each(fill, [part for part in parts if part[0].start == 0], threads)
        self._held.append((outer, interior))
        try:
            yield
        finally:
            self._held.clear()

    def _read(self, box: Box) -> np.ndarray:
        outer = _with_neighbours(box[1:])
        held = (values[within(outer, frame)] for frame, values in self._held)
        interior, inner = next(held, None), within(box[1:], outer)
        interior = self._interior(outer) if interior is None else interior
        edges = np.empty(extent(box), np.uint8)
        for edge, axis in zip(edges, range(box[0].start, box[0].stop), strict=True):
            side = inner[axis]
            before: Any = (slice(None),) * axis
            line = interior[(*inner[:axis], slice(None), *inner[axis + 1 :])]
            ends = line[(*before, slice(None, -1))], line[(*before, slice(1, None))]
            np.minimum(*ends, out=edge[(*before, slice(1 - side.start, None))])
            if not side.start:
                edge[(*before, 0)] = line[(*before, 0)]  # This edge leaves the volume.
        return edges

    def _stored(self, cells: Box) -> np.ndarray | None:
        spans = zip(cells[1:], self.chunks[1:], self.shape[1:], strict=True)
        box = (slice(part.start * n, min(part.stop * n, size)) for part, n, size in spans)
        stored = self.view.stored_chunks((slice(0, self.view.shape[0]), *box))
        return None if stored is None else np.asarray(stored.all(axis=0, keepdims=True))

    def other_paths(self) -> list[Path]:
        return self.view.other_paths()


def resolve_map(edges: MapEdges, options: Options) -> Resolved:
    """The arrangement is that of the edges, and the parameters speak of the file."""
    if (
        options.offsets is not None
        and parse_offsets(options.offsets, edges.ndim - 1) != edges.offsets
    ):
        raise InputError("A map has no offsets. Leave out --offsets, or else --map.")
    own = replace(options, offsets=None, axes=None, channels=None, mask_channel=None)
    resolved = resolve(Header(edges.shape, edges.axes, edges.offsets), "uint8", own)
    view, threshold = edges.view, options.mask_threshold
    if options.mask_channel is not None and threshold is None:
        threshold = sum(options.map_range or full_range(view.dtype)) / 2
    first = view.chunk_origin[0]
    parameters = replace(
        resolved.parameters,
        axes=view.stored,
        channels=f"{first}:{first + view.shape[0]}" if "c" in view.stored else None,
        mask_channel=options.mask_channel,
        mask_threshold=threshold,
    )
    return replace(resolved, parameters=parameters)


def _with_neighbours(box: Box) -> Box:
    return tuple(slice(max(part.start - 1, 0), part.stop) for part in box)
