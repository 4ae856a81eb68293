"""What N5 and precomputed share: chunks that are decoded one by one, and are 0 where absent.

TensorStore reads both, but only through its own requests and with its own codecs. It takes a chunk
whose name ends in .gz or .br, and an answer of 204, for zeros. It has no lz4, and refuses settings
that it does not know. So the layouts are read here, and the bytes go to the codecs' libraries.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mws_cli.errors import InputError
from mws_cli.volumes.base import Volume, damaged, reading, unsupported
from mws_cli.volumes.boxes import Box
from mws_cli.volumes.formats.zarr.presence import ChunkFiles, Index
from mws_cli.volumes.geometry import axes_from_attributes
from mws_cli.volumes.paths import Location

LARGEST_CHUNK = 2 << 30

_TYPES = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_TYPES += ["float32", "float64", "float16"]


class ChunkedVolume(Volume):
    """`documents` are its metadata files, by their names from its folder."""

    def __init__(
        self,
        location: Location,
        files: ChunkFiles,
        shape: Sequence[int],
        data_type: str,
        chunks: Sequence[int],
        attributes: dict[str, Any],
        documents: Sequence[str],
    ) -> None:
        if str(data_type).lower() not in _TYPES:
            raise unsupported(location, "type", data_type, _TYPES)
        if len(shape) != len(chunks) or min(shape) < 0 or min(chunks) < 1:
            raise damaged(location, "its shape and its chunks' shape do not fit")
        dtype, axes = np.dtype(data_type.lower()), axes_from_attributes(attributes, len(shape))
        if math.prod(map(min, chunks, shape)) * dtype.itemsize > LARGEST_CHUNK:
            raise InputError(
                f"A chunk of {location} is over {LARGEST_CHUNK >> 30} GiB, which is the limit. "
                "Save it in smaller chunks."
            )
        super().__init__(location, shape, dtype, chunks, axes, attributes)
        self._files, self._documents = files, documents

    @abstractmethod
    def _key(self, index: Index) -> str:
        """The name of a chunk's file."""

    @abstractmethod
    def _decode(self, index: Index, shape: Index) -> np.ndarray | None:
        """A chunk, of which `shape` lies in the volume, or None if it is absent."""

    def _chunk(self, index: Index) -> np.ndarray:
        sides = zip(index, self.chunks, self.shape, strict=True)
        shape = tuple(min(step, size - at * step) for at, step, size in sides)
        with reading(f"the chunk {self.name}/{self._key(index)}"):
            values = self._decode(index, shape)
        return np.broadcast_to(self.dtype.type(0), shape) if values is None else values

    def _read(self, box: Box) -> np.ndarray:
        return self._files.assemble(box, self.chunks, self.dtype, self._chunk)

    def other_paths(self) -> list[Path]:
        files = () if self.location.host else (self.path / name for name in self._documents)
        return [file.resolve() for file in files if file.is_file()]


def as_values(data: bytes, dtype: np.dtype, shape: Sequence[int]) -> np.ndarray:
    if len(data) != (size := math.prod(shape) * dtype.itemsize):
        raise ValueError(f"it holds {len(data):,} bytes, and not {size:,}")
    return np.frombuffer(data, dtype).reshape(shape)
