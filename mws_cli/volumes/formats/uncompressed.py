"""Uncompressed arrays at a known place in a file: .npy, and most plain TIFF files.

They are read with `pread`, not mapped: mapped pages count towards a job's memory.
"""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mws_cli.volumes.base import Writer, damaged
from mws_cli.volumes.boxes import Box, extent
from mws_cli.volumes.layout import cast
from mws_cli.volumes.pieces import PIECE_BYTES, grown

_CHEAP_GAP = 8192  # Reading this many bytes too many costs about as much as one more call.


def _strides(shape: Sequence[int], itemsize: int) -> list[int]:
    return [itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]


class RawArray:
    """An array in C order that starts `start` bytes into a file."""

    def __init__(self, file: Path, start: int, shape: Sequence[int], dtype: np.dtype) -> None:
        self._file, self._start, self._dtype = file, start, dtype
        self._strides = _strides(shape, dtype.itemsize)
        self.end = start + math.prod(shape) * dtype.itemsize
        if (size := file.stat().st_size) < self.end:
            raise damaged(file, f"it has {size:,} bytes, and its header promises {self.end:,}")
        self.chunks = grown((1,) * len(shape), shape, PIECE_BYTES // 4 // max(1, dtype.itemsize))
        self._stream = file.open("rb", buffering=0)

    def _run(self, shape: Sequence[int]) -> tuple[int, int]:
        """How many leading axes need a call per index, and the bytes that each call spans."""
        span = wanted = self._dtype.itemsize
        for axis in reversed(range(len(shape))):
            wider = span + (shape[axis] - 1) * self._strides[axis]
            wanted *= shape[axis]
            cheap = self._strides[axis] - span <= _CHEAP_GAP and wider <= 4 * PIECE_BYTES
            if wider != wanted and wider != span and not cheap:
                return axis + 1, span
            span = wider
        return 0, span

    def read(self, box: Box) -> np.ndarray:
        block = np.empty(extent(box), self._dtype)
        outer, span = self._run(block.shape)
        first = self._start + sum(p.start * s for p, s in zip(box, self._strides, strict=True))
        has_gaps = span != math.prod(block.shape[outer:]) * block.itemsize
        scratch = np.empty(span * has_gaps, np.uint8)
        for index in np.ndindex(block.shape[:outer]):
            position = first + sum(i * s for i, s in zip(index, self._strides, strict=False))
            part = block[(*index, ...)]
            self._fill(scratch if has_gaps else part.reshape(-1).view(np.uint8), position)
            if has_gaps:
                part[...] = np.ndarray(part.shape, part.dtype, scratch, 0, self._strides[outer:])
        return block

    def _fill(self, target: np.ndarray, position: int) -> None:
        rest = target.data
        while rest:
            count = os.preadv(self._stream.fileno(), [rest], position)
            if not count:
                raise damaged(self._file, f"it ends at byte {position:,}")
            rest, position = rest[count:], position + count

    def close(self) -> None:
        self._stream.close()


class RawWriter(Writer):
    """Writes a header, an array in C order and a trailer. Unwritten parts read as zero."""

    def __init__(
        self, file: Path, shape: Sequence[int], dtype: np.dtype, header: bytes, trailer: bytes
    ) -> None:
        self._shape, self._dtype, self._start = tuple(shape), dtype, len(header)
        self._strides = _strides(shape, dtype.itemsize)
        self._stream = file.open("wb", buffering=0)
        end = len(header) + math.prod(shape) * dtype.itemsize
        self._stream.truncate(end)
        self._put(memoryview(header), 0)
        self._put(memoryview(trailer), end)

    def write(self, corner: Sequence[int], block: np.ndarray) -> None:
        block = np.ascontiguousarray(cast(block, self._dtype))
        outer = max((a for a in range(block.ndim) if block.shape[a] != self._shape[a]), default=0)
        first = self._start + sum(c * s for c, s in zip(corner, self._strides, strict=True))
        for index in np.ndindex(block.shape[:outer]):
            position = first + sum(i * s for i, s in zip(index, self._strides, strict=False))
            self._put(block[index].reshape(-1).view(np.uint8).data, position)

    def _put(self, data: memoryview, position: int) -> None:
        while data:
            count = os.pwrite(self._stream.fileno(), data, position)
            data, position = data[count:], position + count

    def close(self) -> None:
        self._stream.close()
