"""Read Zarr v2 and v3: plain, sharded, zipped, in groups, or OME-Zarr."""

from typing import Any

import numpy as np

from mws_cli.errors import InputError
from mws_cli.volumes.base import Volume, reading
from mws_cli.volumes.boxes import Box
from mws_cli.volumes.formats.zarr import ome
from mws_cli.volumes.formats.zarr.plain import PlainArray
from mws_cli.volumes.formats.zarr.presence import has_unmarked_folders, stored_chunks
from mws_cli.volumes.formats.zarr.tree import Tree, ZipTree
from mws_cli.volumes.paths import Location
from mws_cli.volumes.pieces import tiles


def _tree(location: Location) -> Tree:
    return ZipTree(location.file) if location.format == "zip" else Tree(location.file)


def _open(location: Location, described: dict[str, Any]) -> Any:
    if location.format != "zip" and (array := PlainArray.if_plain(location.on_disk, described)):
        return array
    from mws_cli.volumes.formats.zarr.general import GeneralArray

    return GeneralArray(location, described)


class ZarrVolume(Volume):
    def __init__(self, location: Location) -> None:
        self._tree = tree = _tree(location)
        document = tree.array_document(location.inner)
        if has_unmarked_folders(tree, location.inner):
            document["dimension_separator"] = "/"
        self._array = array = _open(location, document)
        names, ndim = document.get("dimension_names"), len(array.shape)
        described = ome.describe(tree, location.inner, location.full_name, names, ndim)
        super().__init__(location, array.shape, array.dtype, array.chunks, *described)

    def _read(self, box: Box) -> np.ndarray:
        try:
            return self._array.read(box)
        except Exception:
            self._blame_chunk(box)
            raise

    def _stored(self, cells: Box) -> np.ndarray:
        return stored_chunks(self._array, self._tree, self.location.inner, cells)

    def _blame_chunk(self, box: Box) -> None:
        """Raise an error that names the first chunk of a box that cannot be read."""
        step = self._array.shards or self.chunks
        for tile in tiles(box, step):
            index = tuple(part.start // size for part, size in zip(tile, step, strict=True))
            with reading(f"the chunk {self.name}/{self._array.key(index)}"):
                self._array.read(tile)

    def close(self) -> None:
        self._array.close()


def array_names(location: Location) -> list[str]:
    tree = _tree(location)
    names = list(tree.arrays(location.inner))
    if not names and location.format == "zip":
        held = ", ".join(tree.arrays()) or "no Zarr array (save a .npz file's array as .npy)"
        raise InputError(f"Found no array at {location}. {location.file} holds: {held}.")
    return names


def open_array(location: Location) -> Volume:
    return ZarrVolume(location)
