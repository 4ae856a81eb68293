"""A volume's edges in the core's compact form, and what can be computed from them."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from mws_cli.core.grid_spec import channel_specs, create_grid, in_3d, value_type
from mws_cli.core.ids import connected_pieces
from mws_cli.core.linkage import CONTACT, MEAN
from mws_cli.core.native import (
    MAX_NODES,
    Run,
    adopt,
    ffi,
    lib,
    pointer,
    record_type,
)
from mws_cli.core.scratch import Scratch, Zeros
from mws_cli.errors import InputError
from mws_cli.options.declarations import Parameters

MAX_VOXELS = MAX_NODES

Box = tuple[slice, ...]

_SLAB_VOXELS = 2**18
REGION_EDGE = record_type(
    "mws_region_edge", u="u4", v="u4", priority="f8", repels="?", channel="u2", voxel="u4"
)


@dataclass
class Segments:
    """Labels as the core keeps them: uint32, the seeded ones first, then others up to `count`."""

    labels: np.ndarray
    seeds: np.ndarray
    count: int = 0
    classes: np.ndarray | None = None


class Grid:
    """The edges of a 2D or 3D volume. Load every box once, then see `stages`.

    `origin` is where the grid starts in its file: strides, random strides and noise follow the
    file's coordinates. `mask` is True for the voxels to keep. Offsets and strides with fewer
    axes than the shape apply to its last axes.
    """

    def __init__(
        self,
        shape: Sequence[int],
        dtype: DTypeLike,
        parameters: Parameters,
        origin: Sequence[int] | None = None,
        mask: np.ndarray | None = None,
        scratch: Scratch | None = None,
    ) -> None:
        self.zeros: Zeros = scratch.zeros if scratch else np.zeros
        self.shape = tuple(map(int, shape))
        self.parameters = parameters
        self._origin = tuple(origin or (0,) * len(shape))
        self._dtype = value_type(np.dtype(dtype))
        if not 0 < math.prod(self.shape) <= MAX_VOXELS:
            raise InputError(
                f"The volume has {math.prod(self.shape):,} voxels, and one run takes 1 to "
                f"{MAX_VOXELS:,}. Segment a larger one with --block-shape, or a part with --roi."
            )
        self.mask = None if mask is None else np.ascontiguousarray(self.fit(mask, "mask"), bool)
        self._plain = None
        if parameters.needs_plain_copy:
            self._plain = Grid(
                shape, dtype, replace(parameters, bias=None, noise=0.0), origin, self.mask, scratch
            )
        self._handle = create_grid(
            self.shape, self._origin, self._dtype, parameters, self.mask, scratch
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Free the compact form."""
        self.__dict__.pop("_handle", None)
        self._plain = None

    def load(
        self, block: np.ndarray, corner: Sequence[int] | None = None, first_channel: int = 0
    ) -> None:
        """Take in a (channel, *spatial) box. Threads may load disjoint boxes at once."""
        start = (first_channel, *in_3d(corner or (), 0))
        if block.dtype == bool:
            block = block * np.uint8(255)
        block = block.astype(self._dtype, casting="equiv", copy=False)
        block = block[:, None] if block.ndim == 3 else block
        limits = (len(self.parameters.offsets), *in_3d(self.shape, 1))
        if not all(0 <= a <= n - b for a, b, n in zip(start, block.shape, limits, strict=True)):
            raise IndexError(f"a block of {block.shape} at {start} leaves the grid of {limits}")
        values = ffi.cast("void *", block.__array_interface__["data"][0])
        lib.mws_grid_load(self._handle, values, start, block.shape, block.strides)
        if self._plain:
            self._plain.load(block, corner, first_channel)

    def load_array(self, array: np.ndarray, threads: int = 1) -> None:
        """Take in the whole (channel, *shape) array."""

        def load_slab(box: Box) -> None:
            self.load(array[:, *box], [axis.start for axis in box])

        slabs = list(_slabs(self.shape))
        if threads == 1 or len(slabs) == 1:
            for box in slabs:
                load_slab(box)
            return
        # Workers start far apart, or they would wait for each other's page faults.
        gap = -(-len(slabs) // threads)
        with ThreadPoolExecutor(min(threads, len(slabs))) as pool:
            list(pool.map(load_slab, (box for i in range(gap) for box in slabs[i::gap])))

    def check(self) -> None:
        """Refuse NaN, or values that cannot be of the stated kind, on edges that exist."""
        faults = lib.mws_grid_faults(self._handle)
        if faults.nan_channel >= 0:
            local = np.unravel_index(faults.nan_voxel, self.shape)
            position = in_3d(self._origin, 0)[-len(local) :] + np.array(local)
            raise InputError(
                f"The affinities hold NaN, first in channel {faults.nan_channel} at voxel "
                f"{tuple(position.tolist())}. Replace it (numpy.nan_to_num), or leave those "
                "voxels out with --mask."
            )
        if faults.out_of_range:
            raise InputError(
                f"Values from {faults.least:g} to {faults.greatest:g} occur, but "
                f"'{self.parameters.values}' values lie in 0 to 1. "
                + _range_remedy(faults.least, faults.greatest)
            )

    @cached_property
    def edges(self) -> int:
        """How many edges exist."""
        return self.count_edges()

    def count_edges(self, box: Box | None = None) -> int:
        """How many edges exist that start in `box`. Nothing need be loaded."""
        count = ffi.new("uint64_t *")
        with Run() as run:
            run.call(lib.mws_grid_count_edges, self._handle, run.handle, *self._corners(box), count)
        return int(count[0])

    def watershed(self, segments: Segments, scores: np.ndarray | None, run: Run) -> None:
        """Run the Mutex Watershed from the seeds. With `scores`, it is the semantic one."""
        self.check()
        classes, semantics = pointer(segments.classes, "uint16_t"), ffi.NULL
        if scores is not None:
            semantics = ffi.new(
                "mws_semantics *", [priorities := pointer(scores, "double"), classes]
            )
            semantics = ffi.gc(semantics, lambda _, alive=(priorities, classes): None)
        self._relabel(lib.mws_grid_segment, segments, run, semantics)

    def remove_small(self, segments: Segments, min_size: int, drop: bool, run: Run) -> None:
        classes = pointer(segments.classes, "uint16_t")
        self._relabel(lib.mws_grid_remove_small, segments, run, classes, min(min_size, 2**63), drop)

    def _relabel(self, function: Any, segments: Segments, run: Run, *settings: Any) -> None:
        outputs = pointer(segments.labels, "uint32_t"), ffi.new("uint32_t *", segments.count)
        run.call(function, self._handle, run.handle, len(segments.seeds), *settings, *outputs)
        segments.count = int(outputs[1][0])

    @property
    def plain_handle(self) -> Any:
        """The C grid of the values before bias and noise."""
        return (self._plain or self)._handle

    @property
    def affinity_unit(self) -> float:
        """What an affinity of 1 counts in the sums below."""
        return float(lib.mws_grid_affinity_unit(self._handle))

    def segment_means(
        self, labels: np.ndarray, count: int, box: Box | None = None, threads: int = 1
    ) -> np.ndarray:
        """For the labels up to `count`, the MEAN of the attractive channels' edges from them."""
        means = np.zeros(count + 1, MEAN)
        with Run(threads) as run:
            arguments = (
                pointer(self.fit(labels, "label array"), "uint32_t"),
                *self._corners(box),
                pointer(means, "mws_mean"),
            )
            run.call(lib.mws_grid_segment_means, self.plain_handle, run.handle, *arguments)
        return means

    def contacts(self, labels: np.ndarray, box: Box | None = None, threads: int = 1) -> np.ndarray:
        """The CONTACT records between uint32 labels, by the edges that start in `box`."""
        self.check()
        address, count = ffi.new("mws_contact **"), ffi.new("uint64_t *")
        with Run(threads) as run:
            arguments = (
                pointer(self.fit(labels, "label array"), "uint32_t"),
                *self._corners(box),
                address,
                count,
            )
            run.call(lib.mws_grid_contacts, self.plain_handle, run.handle, *arguments)
        return adopt(address[0], count[0], CONTACT)

    def split(
        self, labels: np.ndarray, box: Box | None = None, threads: int = 1
    ) -> tuple[np.ndarray, int]:
        """Cut `labels[box]` into pieces connected by attractive-channel edges, and count them.

        Pieces count from 1 in order of first appearance, and 0 stays 0.
        """
        labels = labels[box or ...]
        if labels.dtype.itemsize > 4:
            ranks = np.unique(labels, return_inverse=True)[1].reshape(labels.shape)
            labels = np.where(labels == 0, 0, ranks + 1)
        channels = channel_specs(self.parameters)
        offsets = [c["offset"] for c in channels if c["role"] == lib.MWS_ATTRACTIVE]
        return connected_pieces(labels, offsets, threads)

    def strongest_edges(
        self, labels: np.ndarray, box: Box | None = None, joining: bool = False
    ) -> np.ndarray:
        """For each pair of non-zero labels, the first of the edges that start in `box`.

        No later edge can matter: the first one merges the pair, or leaves it apart for good.
        Returns REGION_EDGE records, with u < v and `voxel` as a flat index into the grid.
        With `joining`, the edges are those by which small segments join their neighbours: the
        attractive channels, all attracting, in the order of their weights.
        """
        self.check()
        labels = np.ascontiguousarray(self.fit(labels, "label array"), np.uint32)
        address, count = ffi.new("mws_region_edge **"), ffi.new("uint64_t *")
        with Run() as run:
            arguments = pointer(labels, "uint32_t"), *self._corners(box), joining, address, count
            run.call(lib.mws_grid_strongest_edges, self._handle, run.handle, *arguments)
        return adopt(address[0], count[0], REGION_EDGE)

    def _corners(self, box: Box | None) -> tuple[tuple[int, ...], tuple[int, ...]]:
        box = box or (slice(None),) * len(self.shape)
        begin, end, _ = zip(*map(slice.indices, box, self.shape), strict=True)
        return in_3d(begin, 0), in_3d(end, 1)

    def fit(self, array: Any, name: str) -> Any:
        if array.shape != self.shape:
            raise InputError(
                f"The {name} has shape {array.shape}, but the volume has {self.shape}. "
                "Give one of the volume's shape."
            )
        return array


def _slabs(shape: tuple[int, ...]) -> Iterator[Box]:
    """Boxes of about _SLAB_VOXELS that cover the shape in C order."""
    inner = math.prod(shape[1:])
    step = max(_SLAB_VOXELS // inner, 1)
    for start in range(0, shape[0], step):
        rests = (
            _slabs(shape[1:]) if inner > _SLAB_VOXELS else [tuple(slice(0, n) for n in shape[1:])]
        )
        for rest in rests:
            yield (slice(start, start + step), *rest)


def _range_remedy(least: float, greatest: float) -> str:
    if least >= 0 and 2 < greatest <= 255:
        return "If they are scaled to 0-255, divide them by 255 or store them as uint8."
    if least < 0:
        return "If they are logits or signed weights, add --values signed, or apply a sigmoid."
    return "Scale them to that range, or add --values priority if high means strong everywhere."
