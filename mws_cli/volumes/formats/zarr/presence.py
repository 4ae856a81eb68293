"""Which of a Zarr array's chunks exist, and under which names."""

import math
import posixpath
import re
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from mws_cli.volumes.boxes import Box, box_at, corner, extent, marked, relative
from mws_cli.volumes.formats.zarr.tree import Tree

_KEY = re.compile(r"(?:c[./])?(\d+(?:[./]\d+)*)")
_MOST_LOOKED_UP = 4096  # For more files than this, a listing is faster.
_ABSENT = 2**64 - 1


def has_unmarked_folders(tree: Tree, node: str) -> bool:
    """Whether a v2 array keeps its chunks in folders without saying so, as Zarr 2 could."""
    described = tree.document(node, ".zarray")
    if described is None or described.get("dimension_separator"):
        return False
    return "/" in next(filter(_KEY.fullmatch, tree.files(node)), "")


def stored_chunks(array: Any, tree: Tree, node: str, cells: Box) -> np.ndarray:
    """For a box of chunk indices, whether each chunk is in the store, or in its shard."""
    counts = [
        whole // part
        for whole, part in zip(array.shards or array.chunks, array.chunks, strict=True)
    ]
    files = tuple(slice(c.start // n, -(-c.stop // n)) for c, n in zip(cells, counts, strict=True))

    def name(index: Sequence[int]) -> str:
        return posixpath.join(node, array.key(index))

    if math.prod(extent(files)) <= _MOST_LOOKED_UP:
        wanted = product(*(range(side.start, side.stop) for side in files))
        indices: Iterable[Sequence[int]] = (index for index in wanted if tree.holds(name(index)))
    else:
        keys = (re.split("[./]", key[1]) for key in map(_KEY.fullmatch, tree.files(node)) if key)
        indices = (list(map(int, key)) for key in keys if len(key) == len(files))
    stored = marked(files, indices)
    if not array.shards:
        return stored
    chunks = np.kron(stored, np.ones(counts, bool))
    sharding = tree.array_document(node)["codecs"][0].get("configuration", {})
    for index in np.argwhere(stored) if tree.root.is_dir() else ():
        file = tree.root / name((index + corner(files)).tolist())
        chunks[box_at(index * counts, counts)] = _in_shard(sharding, file, counts)
    return chunks[relative(cells, np.multiply(corner(files), counts).tolist())]


def _in_shard(described: dict[str, Any], file: Path, counts: Sequence[int]) -> np.ndarray | bool:
    """A shard's index has an offset and a length for each chunk, and perhaps a checksum."""
    codecs, size = (
        [codec["name"] for codec in described.get("index_codecs", ())],
        16 * math.prod(counts),
    )
    start = (
        0
        if described.get("index_location") == "start"
        else file.stat().st_size - size - 4 * ("crc32c" in codecs)
    )
    if codecs not in (["bytes"], ["bytes", "crc32c"]) or start < 0:
        return True
    offsets = np.fromfile(file, np.uint64, size // 8, offset=start)[::2]
    return offsets.size != math.prod(counts) or offsets.reshape(counts) != _ABSENT
