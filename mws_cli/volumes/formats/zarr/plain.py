"""The usual kind of Zarr array: one file a chunk, in C order, with one compressor at most.

The zarr package takes longer to import than a small run does, and routes every chunk through one
event loop, with a copy. Shards, filters, other codecs and odd metadata are still left to it.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Self

import numcodecs
import numpy as np

from mws_cli.volumes.boxes import Box, whole
from mws_cli.volumes.formats.zarr.presence import ChunkFiles

_COMPRESSORS = ("zstd", "blosc", "gzip")
_V2_COMPRESSORS = (*_COMPRESSORS, "zlib", "lz4", "bz2", "lzma")
_SETTINGS = {"id", "level", "checksum", "cname", "clevel", "shuffle", "format", "filters"}
_V3_TYPES = {"bool", "float16", "float32", "float64"}
_V3_TYPES |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_V3_KEYS = {"zarr_format", "node_type", "shape", "data_type", "chunk_grid", "chunk_key_encoding"}
_V3_KEYS |= {"fill_value", "codecs", "attributes", "dimension_names", "storage_transformers"}


def _require(*conditions: object) -> None:
    if not all(conditions):
        raise ValueError("not a plain array")


class PlainArray:
    """The array in some files, whose zarr.json or .zarray is `described`."""

    shards = None

    def __init__(self, files: ChunkFiles, described: dict[str, Any]) -> None:
        parse = {2: _parse_v2, 3: _parse_v3}[described["zarr_format"]]
        chunks, self.dtype, compressor, self._prefix, self._separator = parse(described)
        self._files = files
        self.shape, self.chunks = tuple(described["shape"]), tuple(chunks)
        _require(self.shape, len(self.shape) == len(self.chunks), self._separator in ("/", "."))
        _require(*(type(size) is int and size > 0 for size in self.shape + self.chunks))
        self._fill = np.array(described["fill_value"] or 0, self.dtype).reshape(())
        self._codec: Any = compressor and numcodecs.get_codec(known_settings(compressor))

    @classmethod
    def if_plain(cls, files: ChunkFiles, described: dict[str, Any]) -> Self | None:
        with suppress(ValueError, LookupError, TypeError, AttributeError, OverflowError):
            return cls(files, described)
        return None

    def key(self, index: Sequence[int]) -> str:
        return self._separator.join([*self._prefix, *map(str, index)])

    def read(self, box: Box) -> np.ndarray:
        return self._files.assemble(box, self.chunks, self.dtype, self._decode)

    def _decode(self, index: tuple[int, ...]) -> np.ndarray:
        if (data := self._files.read(self.key(index))) is None:
            return np.broadcast_to(self._fill, self.chunks)
        values = decompress(self._codec, data) if self._codec else data
        return np.frombuffer(values, self.dtype).reshape(self.chunks)

    def encode(self, values: np.ndarray) -> bytes:
        """The file for a chunk's values, which may end early. It needs a compressor."""
        chunk = np.zeros(self.chunks, self.dtype)
        chunk[whole(values.shape)] = values
        return self._codec.encode(chunk)

    def close(self) -> None:
        """No file stays open."""


def known_settings(codec: dict[str, Any]) -> dict[str, Any]:
    """A compressor without the settings that only its writer knows, such as z5py's threads."""
    if codec["id"] not in _V2_COMPRESSORS:
        return codec
    return {name: value for name, value in codec.items() if name in _SETTINGS}


def decompress(codec: Any, data: bytes) -> bytes:
    # Blosc trusts the length in its header, and would read past the end of a truncated chunk.
    is_blosc = isinstance(codec, numcodecs.Blosc)
    if is_blosc and len(data) < max(16, int.from_bytes(data[12:16], "little")):
        raise ValueError("it is shorter than its header says")
    return codec.decode(data)


# The chunks' shape, the stored type, the compressor, and the keys' first parts and separator.
_Parsed = tuple[list[int], np.dtype, dict[str, Any] | None, list[str], str]


def _parse_v2(described: dict[str, Any]) -> _Parsed:
    dtype, compressor = np.dtype(described["dtype"]), described["compressor"]
    _require(dtype.kind in "buif", described["order"] == "C", not described["filters"])
    _require(compressor is None or compressor["id"] in _V2_COMPRESSORS)
    return described["chunks"], dtype, compressor, [], described.get("dimension_separator") or "."


def _parse_v3(described: dict[str, Any]) -> _Parsed:
    grid, keys = described["chunk_grid"], described["chunk_key_encoding"]
    first, *rest = described["codecs"]
    _require(set(described) <= _V3_KEYS, not described.get("storage_transformers"))
    _require(described["data_type"] in _V3_TYPES, grid["name"] == "regular")
    _require(first["name"] == "bytes", len(rest) < 2, *(c["name"] in _COMPRESSORS for c in rest))
    order = {"little": "<", "big": ">"}[first.get("configuration", {}).get("endian", "little")]
    dtype = np.dtype(described["data_type"]).newbyteorder(order)
    compressor = {"id": rest[0]["name"]} if rest else None
    if compressor == {"id": "zstd"}:  # For writing. To decode, no compressor needs its settings.
        compressor |= rest[0].get("configuration", {})
    prefix, separator = {"default": (["c"], "/"), "v2": ([], ".")}[keys["name"]]
    separator = keys.get("configuration", {}).get("separator", separator)
    return grid["configuration"]["chunk_shape"], dtype, compressor, prefix, separator
