"""Sums, minima and maxima for each label of a volume, in one pass.

Each piece of the volume gives a row for each of its labels, and these are pooled with the rows of
the pieces before it. So memory follows the number of labels, and no result depends on the threads.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import NamedTuple

import numpy as np

from mws_cli.core.ids import index_ids
from mws_cli.core.native import OnProgress
from mws_cli.volumes import Box, Volume, tiles, whole
from mws_cli.volumes.boxes import corner, extent
from mws_cli.volumes.labels import read_ids
from mws_cli.volumes.pieces import grown

PIECE_VOXELS = 1 << 20
LARGEST_BOX = 32 << 20
_BUFFER_BYTES = 512 << 20


class Tally(NamedTuple):
    """Rows of 64-bit IDs, and named columns, each with the function that pools its values."""

    ids: np.ndarray
    columns: dict[str, tuple[np.ufunc, np.ndarray]]

    def column(self, name: str) -> np.ndarray:
        return self.columns[name][1]

    def pooled(self) -> "Tally":
        """One row for each ID, in ascending order."""
        ids, index = index_ids(self.ids)
        index, some = index.astype(np.intp), np.empty(len(ids), np.intp)
        some[index] = np.arange(len(index))
        columns = {}
        with np.errstate(all="ignore"):  # NaN and infinity are values like any other.
            for name, (pool, values) in self.columns.items():
                result = np.zeros(len(ids), values.dtype) if pool is np.add else values[some]
                pool.at(result, index, values)
                columns[name] = pool, result
        return Tally(ids, columns)


def pieces_of(shape: Sequence[int]) -> Iterator[Box]:
    """Parts of a block that are small enough to keep the work on them cheap in memory."""
    return tiles(whole(shape), grown((1,) * len(shape), shape, PIECE_VOXELS))


def common_chunk(chunks: Iterable[Sequence[int]], shape: Sequence[int]) -> tuple[int, ...]:
    """A z, y, x shape that seldom splits a chunk, unless deep ones meet wide ones."""
    depths, heights, widths = zip(*(map(min, own[-3:], shape) for own in chunks), strict=True)
    fitting = LARGEST_BOX // (max(heights) * max(widths))
    return max(min(depths), min(max(depths), fitting)), max(heights), max(widths)


def workers(threads: int, step: Sequence[int], voxel_bytes: int) -> int:
    """How many threads may hold a box at once, so that huge chunks do not fill the memory."""
    return max(1, min(threads, _BUFFER_BYTES // (math.prod(step) * voxel_bytes)))


def tally_volumes(
    volumes: Sequence[Volume],
    count: Callable[..., Tally],
    threads: int,
    progress: OnProgress,
) -> Tally:
    """Pool each `count(corner, *blocks)`. Labels are (Z, Y, X), and images (C, Z, Y, X)."""
    shape = volumes[0].shape
    step = grown(common_chunk((volume.chunks for volume in volumes), shape), shape, PIECE_VOXELS)
    boxes = list(tiles(whole(shape), step))
    voxel_bytes = sum(math.prod(volume.shape[:-3]) * volume.dtype.itemsize for volume in volumes)
    threads = workers(threads, step, voxel_bytes)

    def tally_box(box: Box) -> list[Tally]:
        tallies = []
        blocks = [read_ids(v, box) if v.ndim == 3 else v.read((slice(None), *box)) for v in volumes]
        for piece in pieces_of(extent(box)):
            parts = (block[(*whole(block.shape[:-3]), *piece)] for block in blocks)
            tallies.append(count(np.add(corner(box), corner(piece)), *parts))
        return tallies

    def in_order() -> Iterator[Tally]:
        for first in range(0, len(boxes), 4 * threads):
            progress(first / len(boxes))
            yield from chain.from_iterable(pool.map(tally_box, boxes[first : first + 4 * threads]))
        progress(1.0)

    with ThreadPoolExecutor(threads) as pool:
        return _pool(in_order())


def _pool(tallies: Iterable[Tally]) -> Tally:
    """Pools whenever the waiting rows outnumber the pooled ones, so the work stays linear."""
    held: list[Tally] = []
    waiting = 0
    for tally in tallies:
        waiting += len(tally.ids) + 1 if held else 0
        held.append(tally)
        if waiting > max(len(held[0].ids), 4096):
            held, waiting = [_joined(held)], 0
    return _joined(held)


def _joined(tallies: list[Tally]) -> Tally:
    columns = {
        name: (pool, np.concatenate([tally.column(name) for tally in tallies]))
        for name, (pool, _) in tallies[0].columns.items()
    }
    return Tally(np.concatenate([tally.ids for tally in tallies]), columns).pooled()
