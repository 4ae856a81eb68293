"""Read Zarr v2 and v3: plain, sharded, zipped, in groups, or OME-Zarr."""

from contextlib import closing
from typing import Any

import numpy as np

from mws_cli.errors import InputError, MwsError
from mws_cli.volumes.base import Volume, reading
from mws_cli.volumes.boxes import Box
from mws_cli.volumes.formats.zarr import ome
from mws_cli.volumes.formats.zarr.plain import PlainArray
from mws_cli.volumes.formats.zarr.presence import ChunkFiles, UnmarkedFiles, stored_chunks
from mws_cli.volumes.formats.zarr.tree import Tree, ZipTree
from mws_cli.volumes.paths import Location
from mws_cli.volumes.pieces import tiles


def _tree(location: Location) -> Tree:
    return ZipTree(location.file) if location.format == "zip" else Tree(location.file)


def _open(files: ChunkFiles, described: dict[str, Any], name: str) -> Any:
    if array := PlainArray.if_plain(files, described):
        return array
    from mws_cli.volumes.formats.zarr.general import GeneralArray

    return GeneralArray(files, described, name)


class ZarrVolume(Volume):
    def __init__(self, location: Location, tree: Tree, node: str) -> None:
        if not (document := tree.array_document(node)):
            raise InputError(
                f"{location} is listed in its group, but holds no array. Name another."
            )
        is_marked = document.get("zarr_format") != 2 or document.get("dimension_separator")
        self._files = (ChunkFiles if is_marked else UnmarkedFiles)(tree, node)
        self._array = array = _open(self._files, document, str(location))
        names, ndim = document.get("dimension_names"), len(array.shape)
        path = node if location.host else location.full_name
        described = ome.describe(tree, node, path, names, ndim)
        super().__init__(location, array.shape, array.dtype, array.chunks, *described)

    def _read(self, box: Box) -> np.ndarray:
        try:
            return self._array.read(box)
        except (MwsError, MemoryError):
            raise
        except Exception:
            self._blame_chunk(box)
            raise

    def _stored(self, cells: Box) -> np.ndarray | None:
        return stored_chunks(self._array, self._files, cells)

    def _blame_chunk(self, box: Box) -> None:
        """Raise an error that names the first chunk of a box that cannot be read."""
        step = self._array.shards or self.chunks
        for tile in tiles(box, step):
            index = tuple(part.start // size for part, size in zip(tile, step, strict=True))
            with reading(f"the chunk {self.name}/{self._files.names(self._array.key(index))[0]}"):
                self._array.read(tile)

    def close(self) -> None:
        self._files.tree.close()


def array_names(location: Location) -> list[str]:
    with closing(_tree(location)) as tree:
        names = list(tree.arrays(location.inner))
    if not names and location.format == "zip":
        held = ", ".join(tree.arrays()) or "no Zarr array (save a .npz file's array as .npy)"
        raise InputError(f"Found no array at {location}. {location.file} holds: {held}.")
    return names


def open_array(location: Location) -> Volume:
    return ZarrVolume(location, _tree(location), location.inner)
