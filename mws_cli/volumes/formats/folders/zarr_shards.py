"""Sharded Zarr v3: files that hold many chunks each. The zarr package encodes them."""

import math
from collections.abc import Sequence
from typing import Any

import numcodecs
import numpy as np

from mws_cli.volumes.boxes import whole

_CHUNK_VOXELS = 64**3  # A viewer fetches a whole chunk to show a slice of it.
_SHORTEST_SIDE = 16


def inner_chunks(shard: Sequence[int]) -> list[int]:
    """Chunks that divide a shard, as near to small cubes as its sides allow."""
    chunks = list(shard)
    while math.prod(chunks) > _CHUNK_VOXELS:
        cuts = [
            (side, -axis, side // parts)
            for axis, side in enumerate(chunks)
            for parts in range(2, side // _SHORTEST_SIDE + 1)
            if side % parts == 0
        ]
        if not cuts:
            break
        _, axis, chunks[-axis] = max(cuts)
    return chunks


def sharding_codec(shard: Sequence[int], codecs: list[dict[str, Any]]) -> dict[str, Any]:
    index = {"index_codecs": [codecs[0], {"name": "crc32c"}], "index_location": "end"}
    inner = {"chunk_shape": inner_chunks(shard), "codecs": codecs}
    return {"name": "sharding_indexed", "configuration": inner | index}


def encode_shard(described: dict[str, Any], values: np.ndarray) -> bytes:
    """The file for the values of one shard of an array."""
    if not values.any():  # zarr would make no file. This is an index of absent chunks.
        shard = described["chunk_grid"]["configuration"]["chunk_shape"]
        count = math.prod(shard) // math.prod(inner_chunks(shard))
        return bytes(numcodecs.CRC32C(location="end").encode(b"\xff" * 16 * count))
    import zarr
    from zarr.storage import MemoryStore, StorePath

    files: dict[str, Any] = {}
    alone = {"shape": described["chunk_grid"]["configuration"]["chunk_shape"], "attributes": {}}
    array = zarr.Array.from_dict(StorePath(MemoryStore(files)), described | alone)
    array[whole(values.shape)] = values.view(values.dtype.str)  # zarr knows one uint64 of C's two.
    return next(iter(files.values())).to_bytes()
