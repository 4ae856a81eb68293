"""What Zarr, N5 and precomputed share as outputs: metadata files, and a file for each chunk."""

import errno
import posixpath
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Self

import numpy as np

from mws_cli.volumes.base import Volume, Writer
from mws_cli.volumes.boxes import Box, box_at, extent, overlap, whole, within
from mws_cli.volumes.formats.folders.downsampling import Picks, best_source, picked
from mws_cli.volumes.formats.folders.records import Document, encoded, find_record, with_record
from mws_cli.volumes.formats.zarr.tree import Tree
from mws_cli.volumes.layout import Layout, cast
from mws_cli.volumes.paths import Output
from mws_cli.volumes.pieces import tiles

Documents = dict[str, Document]


class FolderWriter(Writer):
    """Fills the array, or the pyramid, in `tree` that is to become `output`."""

    def __init__(self, tree: Tree, output: Output) -> None:
        self._tree, self._output, self._levels = tree, output, dict[int, Volume]()
        self._marker, self._record = find_record(tree, output)
        self._written: set[str] = set()
        if not self._marker:
            raise FileNotFoundError(errno.ENOENT, "no array", tree.root)

    @classmethod
    @abstractmethod
    def documents(cls, output: Output, layout: Layout) -> Documents:
        """The metadata files by name. The first holds the record, and is marked as unfinished."""

    @abstractmethod
    def _node(self, level: int) -> str:
        """The folder of a level."""

    @abstractmethod
    def _open(self, level: int) -> Volume: ...

    @abstractmethod
    def _picks(self) -> list[Picks]:
        """For each level of a pyramid, its voxels in the full resolution."""

    @abstractmethod
    def _key(self, level: int, index: list[int]) -> str:
        """The name of a chunk's file in its level."""

    @abstractmethod
    def _encode(self, values: np.ndarray) -> bytes: ...

    @classmethod
    def create(cls, tree: Tree, output: Output, layout: Layout) -> Self:
        for name, document in cls.documents(output, layout).items():
            tree.write(name, encoded(document))
        return cls(tree, output)

    def _level(self, level: int) -> Volume:
        if level not in self._levels:
            self._levels[level] = self._open(level)
        return self._levels[level]

    def _step(self) -> Sequence[int]:
        """What one file holds, on every level."""
        return self._level(0).chunks

    def write(self, corner: Sequence[int], block: np.ndarray) -> None:
        box, block = box_at(corner, block.shape), cast(block, self._level(0).dtype)
        parts = list(tiles(box, self._step()))
        self._tree.map(lambda tile: self._store(0, tile, block[within(tile, box)]), parts)

    def _name(self, level: int, tile: Box) -> str:
        index = [part.start // size for part, size in zip(tile, self._step(), strict=True)]
        return posixpath.join(self._node(level), self._key(level, index))

    def _store(self, level: int, tile: Box, values: np.ndarray) -> None:
        """Write one file. If the tile is only a part of it, what this writer put there stays."""
        volume, name, step = self._level(level), self._name(level, tile), self._step()
        start = [part.start // size * size for part, size in zip(tile, step, strict=True)]
        if tile != (cell := overlap(box_at(start, step), whole(volume.shape))):
            part, values = values, np.zeros(extent(cell), volume.dtype)
            if name in self._written:
                values[:] = volume.read(cell)
            values[within(tile, cell)] = part
        # CloudVolume takes an absent chunk for an error. For buckets, see `BucketTree.write`.
        is_needed = self._output.host or self._output.format == "precomputed" or values.any()
        self._tree.write(name, self._encode(values) if is_needed else None)
        self._written.add(name)

    def _tiles(self, level: int) -> Iterator[Box]:
        return tiles(whole(self._level(level).shape), self._step())

    def chunk_files(self) -> Iterator[str]:
        """The names that the chunks of all levels have."""
        for level in range(len(self._picks()) or 1):
            yield from (self._name(level, tile) for tile in self._tiles(level))

    def fill(self, level: int, share: int = 0, shares: int = 1) -> None:
        """Make a share of a lower resolution, if there is one, from the complete finer ones."""
        if level < len(levels := self._picks()):
            finer, picks = best_source(levels, level)
            for tile in islice(self._tiles(level), share, None, shares):
                self._store(level, tile, picked(self._level(finer), picks, tile))

    def finish(self, record: Document | None = None, filled: int = 0) -> None:
        """Fill the levels after `filled`, add to the record, and remove the unfinished mark."""
        for level in range(filled + 1, len(self._picks())):
            self.fill(level)
        if not (document := self._tree.document("", self._marker)):
            raise FileNotFoundError(errno.ENOENT, "no array", self._tree.root)
        finished = self._record | (record or {})
        finished.pop("unfinished", None)
        self._tree.write(self._marker, encoded(with_record(self._marker, document, finished)))
