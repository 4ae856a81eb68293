"""Which of an array's chunks exist, and under which names."""

import math
import posixpath
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any, TypeVar

import numpy as np

from mws_cli.volumes.boxes import Box, box_at, corner, extent, marked, relative, within
from mws_cli.volumes.formats.zarr.tree import Refused, Tree
from mws_cli.volumes.pieces import read_by_chunks, tiles

Index = tuple[int, ...]
Found = TypeVar("Found")

_KEY = re.compile(r"(?:c[./])?(\d+(?:[./]\d+)*)")
_MOST_LOOKED_UP = 4096  # For more files than this, a listing is faster.
_ABSENT = 2**64 - 1


def too_many(files: int) -> bool:
    return files > _MOST_LOOKED_UP


def indices_in(cells: Box) -> Iterator[Index]:
    return product(*(range(side.start, side.stop) for side in cells))


class ChunkFiles:
    """The files of one array, by their keys."""

    def __init__(self, tree: Tree, node: str) -> None:
        self.tree, self.node = tree, node

    def path(self, name: str) -> str:
        return posixpath.join(self.node, name)

    def names(self, key: str) -> list[str]:
        """The names that a chunk's file may have."""
        return [key]

    def find(self, key: str, look: Callable[[str], Found | None]) -> tuple[str, Found] | None:
        """The first name at whose path `look` finds something. A bucket may deny the others."""
        refusal = None
        for name in self.names(key):
            try:
                if (found := look(self.path(name))) is not None:
                    return name, found
            except Refused as error:
                refusal = refusal or error
        if refusal:
            raise refusal
        return None

    def read(self, key: str, part: slice | None = None) -> bytes | None:
        found = self.find(key, lambda path: self.tree.read(path, part))
        return found[1] if found else None

    def holds(self, key: str) -> bool:
        return bool(self.find(key, lambda path: self.tree.holds(path) or None))

    def stored(
        self, cells: Box, key_of: Callable[[Index], str], index_of: Callable[[str], Index | None]
    ) -> np.ndarray | None:
        """For a box of indices, whether each has a file. None if that takes too many requests."""
        if not too_many(math.prod(extent(cells))):
            keys = list(map(key_of, indices_in(cells)))
            return np.array(self.tree.map(self.holds, keys), bool).reshape(extent(cells))
        if (names := self.tree.files(self.node)) is None:
            return None
        return marked(cells, (i for i in map(index_of, names) if i and len(i) == len(cells)))

    def assemble(
        self, box: Box, step: Sequence[int], dtype: np.dtype, decode: Callable[[Index], np.ndarray]
    ) -> np.ndarray:
        """As `read_by_chunks`, but at an address the chunks are fetched side by side."""
        if self.tree.requests == 1:
            return read_by_chunks(box, step, dtype, decode)
        block = np.empty(extent(box), dtype)

        def fill(tile: Box) -> None:
            block[within(tile, box)] = read_by_chunks(tile, step, dtype, decode)

        self.tree.map(fill, list(tiles(box, step)))
        return block


class UnmarkedFiles(ChunkFiles):
    """Zarr 2 could keep chunks in folders without saying so. The first one found settles it."""

    _separators = "./"

    def names(self, key: str) -> list[str]:
        return [key.replace(".", separator) for separator in self._separators]

    def find(self, key: str, look: Callable[[str], Found | None]) -> tuple[str, Found] | None:
        if found := super().find(key, look):
            self._separators = "/" if "/" in found[0] else "."
        return found


def _index(name: str) -> Index | None:
    key = _KEY.fullmatch(name)
    return tuple(map(int, re.split("[./]", key[1]))) if key else None


def stored_chunks(array: Any, files: ChunkFiles, cells: Box) -> np.ndarray | None:
    """For a box of a Zarr array's chunk indices, whether each is in the store, or in its shard."""
    counts = [
        whole // part
        for whole, part in zip(array.shards or array.chunks, array.chunks, strict=True)
    ]
    shards = tuple(slice(c.start // n, -(-c.stop // n)) for c, n in zip(cells, counts, strict=True))
    stored = files.stored(shards, array.key, _index)
    if stored is None or not array.shards:
        return stored
    chunks = np.kron(stored, np.ones(counts, bool))
    sharding = files.tree.array_document(files.node)["codecs"][0].get("configuration", {})

    def look_inside(index: np.ndarray) -> None:
        key = array.key((index + corner(shards)).tolist())
        chunks[box_at((index * counts).tolist(), counts)] = _in_shard(sharding, files, key, counts)

    files.tree.map(look_inside, list(np.argwhere(stored)))
    return chunks[relative(cells, np.multiply(corner(shards), counts).tolist())]


def _in_shard(
    described: dict[str, Any], files: ChunkFiles, key: str, counts: Sequence[int]
) -> np.ndarray | bool:
    """A shard's index has an offset and a length for each chunk, and perhaps a checksum."""
    codecs = [codec["name"] for codec in described.get("index_codecs", ())]
    if codecs not in (["bytes"], ["bytes", "crc32c"]):
        return True
    size = 16 * math.prod(counts) + 4 * ("crc32c" in codecs)
    is_first = described.get("index_location") == "start"
    data = files.read(key, slice(0, size) if is_first else slice(-size, None)) or b""
    if len(data) < size:
        return True
    return np.frombuffer(data, np.uint64, 2 * math.prod(counts))[::2].reshape(counts) != _ABSENT
