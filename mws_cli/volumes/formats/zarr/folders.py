"""What Zarr, N5 and precomputed share as outputs: metadata files, and a file for each chunk."""

import errno
import posixpath
from abc import abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from mws_cli.volumes.base import Volume, Writer
from mws_cli.volumes.boxes import Box, box_at, overlap, whole, within
from mws_cli.volumes.formats.zarr.downsampling import Picks, best_source, picked
from mws_cli.volumes.formats.zarr.records import Document, encoded, find_record, with_record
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
    def _encode(self, level: int, index: list[int], values: np.ndarray) -> tuple[str, bytes | None]:
        """The name of a chunk's file in its level, and its content, if it needs a file."""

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

    def _store(self, level: int, tile: Box, values: np.ndarray) -> None:
        """Write one file. If the tile is only a part of it, the rest stays."""
        volume, step = self._level(level), self._step()
        index = [part.start // size for part, size in zip(tile, step, strict=True)]
        cell = overlap(box_at(np.multiply(index, step).tolist(), step), whole(volume.shape))
        if tile != cell:
            part, values = values, volume.read(cell).astype(volume.dtype)
            values[within(tile, cell)] = part
        name, data = self._encode(level, index, values)
        self._tree.write(posixpath.join(self._node(level), name), data)

    def finish(self, record: Document | None = None) -> None:
        """Fill the lower resolutions, add to the record, and remove the unfinished mark."""
        levels = self._picks()
        for level in range(1, len(levels)):
            finer, picks = best_source(levels, level)
            for tile in tiles(whole(self._level(level).shape), self._step()):
                self._store(level, tile, picked(self._level(finer), picks, tile))
        if not (document := self._tree.document("", self._marker)):
            raise FileNotFoundError(errno.ENOENT, "no array", self._tree.root)
        finished = self._record | (record or {})
        finished.pop("unfinished", None)
        self._tree.write(self._marker, encoded(with_record(self._marker, document, finished)))
