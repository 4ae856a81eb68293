"""Precomputed's shards. A chunk's number leads to a file, and to one of the small tables in it.

TensorStore's reader of them cannot be given our requests, with their secrets and statuses.
"""

import math
import posixpath
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from mws_cli.errors import import_extra
from mws_cli.volumes.base import unsupported
from mws_cli.volumes.boxes import Box, extent, marked
from mws_cli.volumes.formats.stores.compression import unpack
from mws_cli.volumes.formats.zarr.presence import Index, indices_in, too_many
from mws_cli.volumes.formats.zarr.tree import Tree

_CHOICES = {
    "@type": ("neuroglancer_uint64_sharded_v1",),
    "hash": ("identity", "murmurhash3_x86_128"),
    "minishard_index_encoding": ("raw", "gzip"),
    "data_encoding": ("raw", "gzip"),
}
_ENTRY_BYTES = 16
_KEPT_TABLES = 1024
_MOST_PLACED = 1 << 18


class Shards:
    """`grid` counts the chunks along (C, Z, Y, X)."""

    def __init__(self, tree: Tree, node: str, spec: dict[str, Any], grid: Sequence[int]) -> None:
        spec = {name: choices[0] for name, choices in _CHOICES.items()} | spec
        for name, choices in _CHOICES.items():
            if spec[name] not in choices:
                raise unsupported(tree.name_of(node), f"shards' {name}", spec[name], choices)
        if not all(0 <= spec[f"{name}_bits"] <= 64 for name in ("preshift", "minishard", "shard")):
            raise ValueError("its shards have an impossible number of bits")
        self._tree, self._node = tree, node
        self._spec: dict[str, Any] = spec
        self._murmur = spec["hash"] != "identity" and import_extra("mmh3", "stores", "This layer")
        self._bits = [
            (axis, bit) for bit in range(64) for axis in (3, 2, 1) if 1 << bit < grid[axis]
        ]
        self._start = _ENTRY_BYTES << spec["minishard_bits"]
        self._table = lru_cache(_KEPT_TABLES)(self._read_table)

    def place(self, index: Index) -> tuple[str, int, int]:
        """A chunk's file, its table there, and its number: the bits of x, y and z in turns."""
        number = sum((index[axis] >> bit & 1) << at for at, (axis, bit) in enumerate(self._bits))
        code, bits = number >> self._spec["preshift_bits"], self._spec["shard_bits"]
        if self._murmur:
            code = self._murmur.hash128(code.to_bytes(8, "little"), x64arch=False) % 2**64
        shard, table = divmod(code, 1 << self._spec["minishard_bits"])
        return f"{shard % (1 << bits):0{-(-bits // 4)}x}.shard", table, number

    def _part(self, file: str, start: int, stop: int, encoding: str = "raw") -> bytes | None:
        data = self._tree.read(posixpath.join(self._node, file), slice(start, stop))
        if data is not None and len(data) != stop - start:
            raise ValueError(f"{file} is shorter than its index says")
        return data if data is None or encoding == "raw" else unpack(encoding, data)

    def _read_table(self, file: str, table: int) -> np.ndarray:
        """Three rows: the chunks' numbers, and where each starts and stops."""
        entry = self._part(file, table * _ENTRY_BYTES, (table + 1) * _ENTRY_BYTES)
        start, stop = (self._start + n for n in np.frombuffer(entry or bytes(16), "<u8").tolist())
        encoding = self._spec["minishard_index_encoding"]
        data = start != stop and self._part(file, start, stop, encoding)
        steps, gaps, sizes = np.frombuffer(data or b"", "<u8").reshape(3, -1)
        stops = np.cumsum(gaps + sizes) + np.uint64(self._start)
        return np.stack([np.cumsum(steps), stops - sizes, stops])

    def read(self, index: Index) -> bytes | None:
        file, table, number = self.place(index)
        numbers, starts, stops = self._table(file, table)
        for at in np.flatnonzero(numbers == number):
            return self._part(file, int(starts[at]), int(stops[at]), self._spec["data_encoding"])
        return None

    def stored(self, cells: Box) -> np.ndarray | None:
        if math.prod(extent(cells)) > _MOST_PLACED:
            return None
        wanted: dict[tuple[str, int], dict[int, Index]] = defaultdict(dict)
        for index in indices_in(cells):
            file, table, number = self.place(index)
            wanted[file, table][number] = index
        if self._tree.requests > 1 and too_many(len(wanted)):
            return None

        def held(place: tuple[str, int]) -> list[Index]:
            return [wanted[place][n] for n in self._table(*place)[0].tolist() if n in wanted[place]]

        return marked(cells, (i for found in self._tree.map(held, list(wanted)) for i in found))
