"""Decode the usual kinds of Zarr chunk in the calling thread.

zarr routes every read through one event loop, which also copies each chunk into the result, so
it stops scaling after a few threads. Shards, filters and other codecs are still left to it.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np

from mws_cli.volumes.boxes import Box
from mws_cli.volumes.pieces import read_by_chunks

_COMPRESSORS = ("zstd", "blosc", "gzip")


def _decoding(array: Any) -> tuple[Any, np.dtype] | None:
    """The compressor or None, and the stored type, if there are no other codecs."""
    described, dtype = array.metadata.to_dict(), np.dtype(array.dtype)
    if dtype.kind not in "buif":
        return None
    if described["zarr_format"] == 2:
        if described["filters"] or described["order"] != "C":
            return None
        return next(iter(array.compressors), None), dtype
    first, *rest = described["codecs"]
    names = [codec["name"] for codec in rest]
    if first["name"] != "bytes" or len(names) > 1 or not set(names) <= set(_COMPRESSORS):
        return None
    stored = dtype.newbyteorder(
        ">" if first.get("configuration", {}).get("endian") == "big" else "<"
    )
    return (numcodecs.get_codec({"id": names[0]}) if names else None), stored


def _decompress(codec: Any, data: bytes) -> Any:
    # Blosc trusts the length in its header, and would read past the end of a truncated chunk.
    is_blosc = isinstance(codec, numcodecs.Blosc)
    if is_blosc and len(data) < max(16, int.from_bytes(data[12:16], "little")):
        raise ValueError("it is shorter than its header says")
    return data if codec is None else codec.decode(data)


def direct_reader(array: Any, folder: Path) -> Callable[[Box], np.ndarray] | None:
    """A function that reads a box of the array in `folder`, or None if zarr has to."""
    decoding = _decoding(array)
    if decoding is None:
        return None
    (codec, dtype), step = decoding, array.chunks

    def decode(index: tuple[int, ...]) -> np.ndarray:
        try:
            data = (folder / array.metadata.encode_chunk_key(index)).read_bytes()
        except FileNotFoundError:
            return np.broadcast_to(np.array(array.fill_value or 0, dtype), step)
        return np.frombuffer(_decompress(codec, data), dtype).reshape(step)

    return lambda box: read_by_chunks(box, step, dtype, decode)
