"""The tiling of a volume by blocks, their faces, and how far edges reach beyond them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mws_cli.core.distance import FARTHEST, spacing_in_3d
from mws_cli.options.declarations import Parameters
from mws_cli.volumes import Box
from mws_cli.volumes.boxes import corner, extent, with_halo

Shape = tuple[int, ...]

_FEW_REGIONS = 16
_CHUNK_VOXELS = 2**22
_SHORTEST_CHUNK_SIDE = 32


def flat_in_volume(voxels: np.ndarray, box: Box, shape: Shape) -> np.ndarray:
    """Flat indices in a box as flat indices in the volume."""
    places = np.unravel_index(voxels, extent(box))
    return np.ravel_multi_index([p + c for p, c in zip(places, corner(box), strict=True)], shape)


def face(box: Box, axis: int, high: bool, depth: int) -> Box:
    """The layer of a box, `depth` thick at most, along one of its faces."""
    start, stop = box[axis].start, box[axis].stop
    side = slice(max(start, stop - depth), stop) if high else slice(start, min(stop, start + depth))
    return (*box[:axis], side, *box[axis + 1 :])


def shell(outer: Box, inner: Box) -> Iterator[Box]:
    """Disjoint boxes that cover what `outer` has beyond `inner`."""
    for axis, (wide, narrow) in enumerate(zip(outer, inner, strict=True)):
        for side in (slice(wide.start, narrow.start), slice(narrow.stop, wide.stop)):
            if side.stop > side.start:
                yield (*inner[:axis], side, *outer[axis + 1 :])


@dataclass(frozen=True)
class Tiling:
    """A volume cut into blocks, which are numbered in C order."""

    shape: Shape
    block_shape: Shape

    @property
    def counts(self) -> Shape:
        return tuple(-(-n // b) for n, b in zip(self.shape, self.block_shape, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def box(self, index: int) -> Box:
        sides = []
        for count, step, size in zip(
            self.counts[::-1], self.block_shape[::-1], self.shape[::-1], strict=True
        ):
            index, place = divmod(index, count)
            sides.append(slice(place * step, min((place + 1) * step, size)))
        return tuple(sides[::-1])

    def grown(self, box: Box, margin: Sequence[int]) -> Box:
        """The box with a margin on every side, as far as the volume goes."""
        return with_halo(box, margin, self.shape)[0]

    def meeting(self, box: Box) -> Iterator[int]:
        """The blocks that overlap a box."""
        ranges = [
            range(side.start // step, (side.stop - 1) // step + 1)
            for side, step in zip(box, self.block_shape, strict=True)
        ]
        counts = self.counts
        for places in itertools.product(*ranges):
            index = 0
            for place, count in zip(places, counts, strict=True):
                index = index * count + place
            yield index

    def coarsenings(self) -> list["Tiling"]:
        """This tiling, and others of ever larger regions, down to a single one.

        Regions grow fourfold while they are many, and then twofold, as their faces get large.
        """
        tilings = [self]
        while len(tilings[-1]) > 1:
            doubled = tilings[-1]._doubled()
            tilings.append(doubled._doubled() if len(doubled) > _FEW_REGIONS else doubled)
        return tilings

    def _doubled(self) -> "Tiling":
        sides = list(self.block_shape)
        cut = (axis for axis, count in enumerate(self.counts) if count > 1)
        sides[min(cut, key=sides.__getitem__)] *= 2
        return Tiling(self.shape, tuple(sides))

    def regions_of(self, blocks: np.ndarray, coarser: "Tiling") -> np.ndarray:
        """The region of a coarser tiling in which each block lies."""
        axes = zip(
            np.unravel_index(blocks, self.counts),
            self.block_shape,
            coarser.block_shape,
            strict=True,
        )
        return np.ravel_multi_index(
            [at // (wide // side) for at, side, wide in axes], coarser.counts
        )

    def inner_faces(self, box: Box) -> Iterator[tuple[int, bool]]:
        """(axis, whether it is the high side) for each face of a box that has a neighbour."""
        for axis, side in enumerate(box):
            if side.start > 0:
                yield axis, False
            if side.stop < self.shape[axis]:
                yield axis, True


def reach(parameters: Parameters, shape: Shape, attractive_only: bool = False) -> Shape:
    """How far, along each axis, an edge that exists in such a volume can span."""
    spans = [(0,) * len(shape)]
    for offset, attracts in zip(parameters.offsets, parameters.attractive_channels, strict=True):
        span = (0,) * (len(shape) - len(offset)) + tuple(map(abs, offset))
        fits = all(step < size for step, size in zip(span, shape, strict=True))
        across_sections = parameters.per_slice and len(shape) == 3 and span[0] > 0
        if fits and not across_sections and (attracts or not attractive_only):
            spans.append(span)
    return tuple(map(max, zip(*spans, strict=True)))


def default_halo(parameters: Parameters, shape: Shape) -> Shape:
    """Twice the reach of the offsets, plus two.

    A mutex that decides a merge at the face has its far end one reach away, and the cluster
    there needs as much context again. Where no edge crosses a face, nothing is needed.
    Distance fragments look as far as distances are measured.
    """
    spans = reach(parameters, shape)
    if parameters.by_distance:
        sides = zip(spacing_in_3d(parameters)[-len(shape) :], spans, strict=True)
        return tuple(max(span, math.ceil(FARTHEST / side) if side else 0) for side, span in sides)
    return tuple(2 * span + 2 if span else 0 for span in spans)


def output_chunks(tiling: Tiling) -> Shape:
    """Chunks of a handy size that no two blocks share."""
    chunks = list(tiling.block_shape)
    while math.prod(chunks) > _CHUNK_VOXELS:
        cuts = [
            (side, axis, shorter)
            for axis, side in enumerate(chunks)
            if (shorter := _shorter_side(side, alone=tiling.counts[axis] == 1))
        ]
        if not cuts:
            break
        _, axis, chunks[axis] = max(cuts)
    return tuple(chunks)


def _shorter_side(side: int, alone: bool) -> int | None:
    """The largest proper divisor of a side; any length does on an axis with a single block."""
    for parts in range(2, side // _SHORTEST_CHUNK_SIDE + 1):
        if alone or side % parts == 0:
            return -(-side // parts)
    return None
