"""Cut a volume into boxes, and work through them in threads."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise, product
from threading import Event, Lock
from typing import TypeVar

import numpy as np

from mws_cli.volumes.base import Volume
from mws_cli.volumes.boxes import Box, extent, relative, whole

PIECE_BYTES = 4 << 20
Item = TypeVar("Item")


def tiles(box: Box, step: Sequence[int], origin: Sequence[int] | None = None) -> Iterator[Box]:
    """Cut a box, in C order, wherever coordinate + origin is a multiple of the step."""
    cuts = []
    for part, size, shift in zip(box, step, origin or (0,) * len(box), strict=True):
        first = part.start + size - (part.start + shift) % size
        ends = [part.start, *range(first, part.stop, size), part.stop]
        cuts.append([slice(start, stop) for start, stop in pairwise(ends) if start < stop])
    return product(*cuts)


def read_by_chunks(
    box: Box, step: Sequence[int], dtype: np.dtype, decode: Callable[[tuple[int, ...]], np.ndarray]
) -> np.ndarray:
    """Assemble a box from whole chunks, which `decode` gives by index. One chunk is not copied."""

    def read_tile(tile: Box) -> np.ndarray:
        index = tuple(part.start // size for part, size in zip(tile, step, strict=True))
        return decode(index)[relative(tile, [i * n for i, n in zip(index, step, strict=True)])]

    parts = list(tiles(box, step))
    if len(parts) == 1:
        return read_tile(box)
    block = np.empty(extent(box), dtype)
    for tile in parts:
        block[relative(tile, [part.start for part in box])] = read_tile(tile)
    return block


def grown(chunks: Sequence[int], shape: Sequence[int], items: int) -> tuple[int, ...]:
    """The largest multiple of a chunk with at most so many items, filling the last axes first."""
    step = list(chunks)
    for axis in reversed(range(len(step))):
        room = items // max(1, math.prod(map(min, step, shape)))
        step[axis] *= max(1, min(room, -(-shape[axis] // step[axis])))
    return tuple(step)


def pieces(volume: Volume, box: Box | None = None, size: int = PIECE_BYTES) -> list[Box]:
    """Boxes of about `size` bytes (at least a chunk) that cover `box` and share no chunk."""
    box = box or whole(volume.shape)
    step = grown(volume.chunks, extent(box), size // volume.dtype.itemsize)
    return list(tiles(box, step, volume.chunk_origin))


def for_each(
    work: Callable[[Item], object],
    items: Sequence[Item],
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> None:
    """Call `work` on every item in threads, and `progress(fraction)` in the calling thread.

    The first exception, or a signal, stops the rest. No thread outlives the call.
    """
    report = progress or (lambda _: None)
    if threads <= 1 or len(items) <= 1:
        for done, item in enumerate(items, 1):
            work(item)
            report(done / len(items))
        return
    waiting, lock, stop = list(reversed(items)), Lock(), Event()

    def drain() -> None:
        try:
            while not stop.is_set():
                with lock:
                    if not waiting:
                        return
                    item = waiting.pop()
                work(item)
        finally:
            stop.set()

    with ThreadPoolExecutor(threads) as pool:
        try:
            workers = [pool.submit(drain) for _ in range(min(threads, len(items)))]
            while wait(workers, timeout=0.05).not_done:
                report(max(0, len(items) - len(waiting) - len(workers)) / len(items))
        finally:
            stop.set()
    for worker in workers:
        worker.result()
    report(1.0)
