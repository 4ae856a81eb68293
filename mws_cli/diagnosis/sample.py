"""A few small boxes of the inputs, read once. Their number does not grow with the volume."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, Self

import numpy as np

from mws_cli.core.grid_spec import in_3d
from mws_cli.core.samples import contradiction
from mws_cli.diagnosis.cycles import Cycles
from mws_cli.diagnosis.shapes import two_sides
from mws_cli.errors import InputError
from mws_cli.inputs.arrays import Inputs
from mws_cli.volumes import Box, View
from mws_cli.volumes.boxes import edge_ends, extent, overlap, within

MOST_SAMPLES = 16

_FEWEST_CROPS = _TELLING_CROPS = 2
_DEPTH, _VOXELS = 5, 64_000
_TIMID = 0.5  # Of the scale, between the means of the two sides.
_AFFORDABLE_BYTES = 256 << 20
_MOST_OTHER_CHANNELS = 16
_TRIES_UNDER_A_MASK = 8


def sampling(inputs: Inputs) -> tuple[tuple[int, ...], int]:
    """The chunks to align samples with, and how many samples are cheap to read."""
    affordable = _AFFORDABLE_BYTES // inputs.chunk_bytes
    return inputs.affinities.chunks[1:], max(1, min(MOST_SAMPLES, affordable))


def spread_boxes(
    shape: Sequence[int], wanted: Sequence[int], chunks: Sequence[int], count: int
) -> Iterator[Box]:
    """Distinct boxes, evenly spread from the centre on, that stay in one chunk where they can."""
    seen = set()
    for index in range(count):
        corner = []
        rates = (0.819173, 0.671044, 0.549700)  # A low-discrepancy sequence in three dimensions.
        for size, want, chunk, rate in zip(shape, wanted, chunks, rates, strict=True):
            start = int((0.5 + index * rate) % 1 * max(0, size - want + 1))
            corner.append(start - max(0, start % chunk + want - chunk) * (chunk >= want))
        if tuple(corner) not in seen:
            seen.add(tuple(corner))
            ends = zip(corner, wanted, shape, strict=True)
            yield tuple(slice(start, min(start + want, size)) for start, want, size in ends)


def last_voxel(shape: Sequence[int]) -> Box:
    return tuple(slice(size - 1, size) for size in shape)


def _crop_shape(shape: Sequence[int], depth: int, voxels: int) -> tuple[int, ...]:
    """A few sections, or more where they are small."""
    depth = min(shape[0], depth)
    height = min(shape[1], max(math.isqrt(voxels // depth), voxels // depth // shape[2]))
    width = min(shape[2], voxels // depth // height)
    return min(shape[0], voxels // height // width), height, width


@dataclass(frozen=True, eq=False)
class Crop:
    """One box as stored: `values` is (C, Z, Y, X), and `keep` (Z, Y, X) or None."""

    box: Box
    values: np.ndarray
    keep: np.ndarray | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[1:]


class Sample:
    """Crops of the inputs, or of their first `shape` voxels, that are not wholly masked.

    A crop also holds the channels that `--channels` leaves out; those in use are `used`.
    """

    _depth, _voxels, _fewest, _follows_chunks = _DEPTH, _VOXELS, _FEWEST_CROPS, True
    _enough_contrast = 8_000

    def __init__(
        self, inputs: Inputs, shape: tuple[int, ...] | None = None, threads: int = 1
    ) -> None:
        self.inputs, self.parameters, self._view = inputs, inputs.parameters, inputs.affinities
        self.offsets = tuple(in_3d(offset, 0) for offset in self.parameters.offsets)
        self.used = slice(0, len(self.offsets))
        source, stored = self._view.source, self._view.stored
        if (count := source.shape[stored.index("c")]) <= len(self.offsets) + _MOST_OTHER_CHANNELS:
            self.used = inputs.resolved.arrangement.channels
            self._view = View(source, stored, (slice(0, count), *inputs.resolved.roi))
        self.unit = np.iinfo(source.dtype).max if source.dtype.kind == "u" else 1
        self._boxes, self._most = self._places(in_3d(shape or inputs.shape, 1), threads)
        self._levels: dict[Crop, np.ndarray] = {}
        self.crops: list[Crop] = []
        contrast: list[int] = []
        for crop in self._unread():
            self.crops.append(crop)
            contrast.append(self._contrast(crop))
            if len(contrast) >= self._fewest and sum(contrast) >= self._enough_contrast:
                break
        self._contrasts = dict(zip(self.crops, contrast, strict=True))

    def _places(self, shape: tuple[int, ...], threads: int) -> tuple[Iterator[Box], int]:
        """The boxes to try, and the most crops to take from them."""
        chunks, count = sampling(self.inputs)
        tries = count * (_TRIES_UNDER_A_MASK if self.inputs.mask else 1)
        wanted = _crop_shape(shape, self._depth, self._voxels)
        cells = in_3d(chunks, 1) if self._follows_chunks else (1, *wanted[1:])
        boxes = list(spread_boxes(shape, wanted, cells, tries))
        if self.inputs.mask is None and self._follows_chunks:
            first = (
                box[-len(self.inputs.shape) :]
                for box in (*boxes[:_FEWEST_CROPS], last_voxel(shape))
            )
            self._view.read_ahead([(slice(0, self._view.shape[0]), *box) for box in first], threads)
        return iter(boxes), count

    def _unread(self) -> Iterator[Crop]:
        """Not kept: as a cycle of references, it would keep the input alive after the run."""
        return islice(filter(None, map(self.crop, self._boxes)), self._most - len(self.crops))

    def crop(self, box: Box) -> Crop | None:
        """None if it is wholly masked, or unreadable: the run will tell if that matters."""
        box, shape = box[-len(self.inputs.shape) :], in_3d(extent(box), 1)
        keep = self.inputs.read_mask(box)
        if keep is not None and not keep.any():
            return None
        with suppress(InputError):
            values = self._view.read((slice(None), *box)).reshape(-1, *shape)
            return Crop(box, values, None if keep is None else keep.reshape(shape))
        return None

    def read_all(self) -> list[Crop]:
        """The crops, with those that the first look could do without."""
        self.crops += self._unread()
        return self.crops

    def read(self, box: Box) -> tuple[np.ndarray, np.ndarray | None]:
        """As `Inputs.sample`, from a crop where one holds the box."""
        for crop in self.crops:
            if overlap(box, crop.box) == box:
                part: Any = (..., *within(box, crop.box))
                return crop.values[self.used][part], None if crop.keep is None else crop.keep[part]
        return self.inputs.sample(box)

    def _short_edges(self, crop: Crop, masked: bool = False) -> np.ndarray:
        """The values of the shortest channels inside a crop, with integers scaled."""
        channels = sorted(range(len(self.offsets)), key=lambda c: sum(map(abs, self.offsets[c])))
        inside = tuple(slice(1, -1) if size > 2 else slice(None) for size in crop.shape)
        usable = [c for c in channels if crop.shape[0] > 2 or not self.offsets[c][0]] or channels
        values = np.stack([crop.values[self.used][c][inside] for c in usable[:3]])
        values = values[:, crop.keep[inside]] if masked and crop.keep is not None else values
        return values[np.isfinite(values)] / np.float32(self.unit)

    def _contrast(self, crop: Crop) -> int:
        """How many voxels are on the rarer side of a boundary."""
        values = self._short_edges(crop)
        high = int(np.count_nonzero(values > (0 if self.parameters.values == "signed" else 0.5)))
        return min(high, len(values) - high) // 3

    @cached_property
    def range(self) -> tuple[float, float]:
        """The least and the greatest value of the shortest channels; NaN if there is none."""
        for masked in (True, False):  # A tight mask hides the boundaries.
            values = np.concatenate([[], *(self._short_edges(crop, masked) for crop in self.crops)])
            if self.inputs.mask is None or (
                len(values) and values.min() < 0.1 and values.max() > 0.9
            ):
                break
        return (float(values.min()), float(values.max())) if len(values) else (math.nan, math.nan)

    @cached_property
    def scale(self) -> tuple[float, float, float]:
        """The values that stand for a sure boundary, for doubt, and for a sure inside."""
        (low, high), kind = self.range, self.parameters.values
        if kind == "signed" and low < 0 < high:
            return low, 0, high
        is_usual = kind != "signed" and -0.5 < low < 0.5 < high < 1.5
        return (0, 0.5, 1) if is_usual or not low < high else (low, (low + high) / 2, high)

    def stretched(self) -> Self | None:
        """The sample on the scale of its own two sides, if those are far from 0 and 1."""
        (low, high), (least, _, most) = self.range, self.scale
        if not low < high or self.parameters.values == "signed":
            return None
        values = np.concatenate([self._short_edges(crop) for crop in self.telling])
        sides = two_sides(((values - low) * (255 / (high - low))).clip(0, 255).astype(np.uint8))
        scale = [low + (high - low) * x / 255 for x in (sides.low_mean, sides.cut, sides.high_mean)]
        if not scale[0] < scale[1] < scale[2] or scale[2] - scale[0] > _TIMID * (most - least):
            return None
        other = copy(self)
        other.scale, other._levels = (scale[0], scale[1], scale[2]), {}
        return other

    def levels(self, crop: Crop) -> np.ndarray:
        """A crop as affinities from 1 to 255 that are in doubt at 128, with 0 for NaN."""
        if crop not in self._levels:
            low, middle, high = (value * self.unit for value in self.scale)
            with np.errstate(all="ignore"):
                values = np.subtract(crop.values, middle, dtype=np.float32)
                if not math.isclose(middle - low, high - middle):
                    values[values < 0] *= (high - middle) / (middle - low)
                values *= np.float32(127 / (high - middle))
                values += 128.5
                np.clip(values, 1, 255, out=values)
                levels = np.fmax(values, 0, out=values).astype(np.uint8)
            inverts = np.full(len(levels), self.parameters.values == "boundary")
            if self.parameters.values == "priority":
                inverts[self.used] = np.logical_not(self.parameters.attractive_channels)
            levels[inverts] = -levels[inverts]
            self._levels[crop] = levels
        return self._levels[crop]

    @cached_property
    def telling(self) -> list[Crop]:
        """The crops with the most boundaries."""
        if not any(self._contrasts.values()):
            return sorted(self.crops, key=lambda crop: -self.levels(crop).std())[:_TELLING_CROPS]
        return sorted(self._contrasts, key=lambda crop: -self._contrasts[crop])[:_TELLING_CROPS]

    def cycles(self, masked: bool = False, brief: bool = False) -> Cycles:
        """The telling crops, of which there must be one. If brief, the middle of the first."""
        part: Any = np.s_[..., 1:4, :, :] if brief and self.telling[0].shape[0] == _DEPTH else ...
        crops = self.telling[: 1 if brief else None]
        keeps = [crop.keep[part] for crop in crops if masked and crop.keep is not None]
        levels = np.stack([self.levels(crop)[part] for crop in crops], axis=1)
        return Cycles(levels, np.stack(keeps) if keeps else None)

    def edges(self, crop: Crop, labels: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each channel: its edges' affinities minus 128, 0 if unlabelled; and which are cut."""
        labels = labels.reshape(crop.shape)
        for levels, offset in zip(self.levels(crop)[self.used], self.offsets, strict=True):
            if not (offset[0] and self.parameters.per_slice):
                start, end = edge_ends(crop.shape, offset)
                exists = (labels[start] != 0) & (labels[end] != 0) & (levels[start] != 0)
                yield (levels[start] ^ 128).view(np.int8) * exists, labels[start] != labels[end]

    def contradicted(self, crop: Crop, labels: np.ndarray) -> tuple[int, int]:
        """The sum of |affinity - 0.5| on the edges that the labels contradict, and on all."""
        offsets = [
            None if z and self.parameters.per_slice else (z, y, x) for z, y, x in self.offsets
        ]
        return contradiction(self.levels(crop)[self.used], offsets, labels.reshape(crop.shape))


class Survey(Sample):
    """At least `count` larger crops, which lie in the same places however the file is chunked."""

    _follows_chunks = False

    def __init__(self, inputs: Inputs, box: tuple[int, int, int], count: int) -> None:
        self._depth, self._voxels, self._fewest = box[0], math.prod(box), count
        super().__init__(inputs)
