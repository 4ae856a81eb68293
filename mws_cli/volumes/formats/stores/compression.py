"""Compressed bytes as N5, CloudVolume and web servers pack them. No setting matters to decode."""

import bz2
import gzip
import lzma
import struct
import zlib
from collections.abc import Callable
from importlib import import_module
from typing import Any

from mws_cli.volumes.formats.zarr.plain import decompress

_JAVA_LZ4 = struct.Struct("<8sBIII")  # Its mark, method, two lengths and a checksum.
_JAVA_MARK, _JAVA_UNPACKED = b"LZ4Block", 0x10


def _codecs() -> Any:
    return import_module("imagecodecs")


def _gzip(data: bytes) -> bytes:
    return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else zlib.decompress(data)


PACKINGS: dict[str, Callable[[bytes], bytes]] = {
    "gzip": _gzip,
    "deflate": _gzip,
    "br": lambda data: _codecs().brotli_decode(data),
    "zstd": lambda data: _codecs().zstd_decode(data),
    "xz": lzma.decompress,
    "lzma": lzma.decompress,
    "bz2": bz2.decompress,
    "bzip2": bz2.decompress,
}
N5_COMPRESSIONS = ("raw", "blosc", "lz4", "gzip", "zstd", "xz", "lzma", "bzip2")


def unpack(packing: str, data: bytes) -> bytes:
    return PACKINGS[packing](data)


def unpack_block(compression: str, data: bytes, size: int) -> bytes:
    """The `size` bytes of an N5 block."""
    if compression == "blosc":
        return decompress(import_module("numcodecs").Blosc(), data)
    if compression == "lz4":
        return _lz4(data, size)
    if compression == "zstd":  # Java's stream does not state its size.
        return _codecs().zstd_decode(data, out=size)
    return data if compression == "raw" else unpack(compression, data)


def _lz4(data: bytes, size: int) -> bytes:
    """Java writes a series of blocks, z5py a bare one, and zarr one that follows its size.

    The codecs' libraries know only the blocks, and not Java's series.
    """
    if not data.startswith(_JAVA_MARK):
        return _codecs().lz4_decode(data.removeprefix(size.to_bytes(4, "little")), out=size)
    parts, start = [], 0
    while start < len(data):
        _, method, packed, full, _ = _JAVA_LZ4.unpack_from(data, start)
        start += _JAVA_LZ4.size + packed
        part, is_plain = data[start - packed : start], method & 0xF0 == _JAVA_UNPACKED
        parts.append(part if is_plain else _codecs().lz4_decode(part, out=min(full, size)))
    return b"".join(parts)
