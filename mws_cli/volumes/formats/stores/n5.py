"""N5, with its axes slowest first as everywhere else."""

import math
import re
import struct

import numpy as np

from mws_cli.volumes.base import unsupported
from mws_cli.volumes.boxes import Box, whole
from mws_cli.volumes.formats.stores.chunked import ChunkedVolume, as_values
from mws_cli.volumes.formats.stores.compression import N5_COMPRESSIONS, unpack_block
from mws_cli.volumes.formats.stores.geometry import n5_attributes, n5_document
from mws_cli.volumes.formats.zarr.presence import ChunkFiles, Index
from mws_cli.volumes.formats.zarr.tree import Tree
from mws_cli.volumes.paths import Location

_COUNTED = 1  # The mode of a block whose header also gives its number of values.


def _index(name: str) -> Index | None:
    return tuple(map(int, name.split("/")[::-1])) if re.fullmatch(r"\d+(/\d+)*", name) else None


class N5Volume(ChunkedVolume):
    def __init__(self, location: Location, tree: Tree, node: str) -> None:
        described = n5_document(tree, node)
        packing = described.get("compression") or described.get("compressionType") or "raw"
        self._compression = packing["type"] if isinstance(packing, dict) else packing
        if self._compression not in N5_COMPRESSIONS:
            raise unsupported(location, "compression", self._compression, N5_COMPRESSIONS)
        super().__init__(
            location,
            ChunkFiles(tree, node),
            described["dimensions"][::-1],
            "label multiset" if described.get("isLabelMultiset") else described["dataType"],
            described["blockSize"][::-1],
            n5_attributes(tree, node),
            ["attributes.json", "../attributes.json"],
        )

    def _key(self, index: Index) -> str:
        return "/".join(map(str, index[::-1]))

    def _decode(self, index: Index, shape: Index) -> np.ndarray | None:
        """A block states its own shape, which at the volume's end may be cut or whole."""
        if (data := self._files.read(self._key(index))) is None:
            return None
        mode, rank, *sides = struct.unpack_from(f">HH{self.ndim}I", data)
        sides.reverse()
        if mode > _COUNTED or rank != self.ndim or np.greater(sides, self.chunks).any():
            raise ValueError("its header does not fit the volume")
        start, size = 4 * (1 + rank + mode), math.prod(sides) * self.dtype.itemsize
        data = unpack_block(self._compression, data[start:], size)
        values = as_values(data, self.dtype.newbyteorder(">"), sides)[whole(shape)]
        lacking = np.subtract(shape, values.shape)
        return np.pad(values, [(0, n) for n in lacking]) if lacking.any() else values

    def _stored(self, cells: Box) -> np.ndarray | None:
        return self._files.stored(cells, self._key, _index)
