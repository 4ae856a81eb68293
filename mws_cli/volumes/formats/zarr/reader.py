"""Read Zarr v2 and v3: plain, sharded, zipped, in groups, or OME-Zarr."""

import re
import warnings
from importlib import import_module
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore, ZipStore

from mws_cli.errors import InputError
from mws_cli.text.wording import brief
from mws_cli.volumes.base import Volume, reading
from mws_cli.volumes.boxes import Box
from mws_cli.volumes.formats.zarr import ome
from mws_cli.volumes.formats.zarr.chunks import direct_reader
from mws_cli.volumes.formats.zarr.presence import has_unmarked_folders, stored_chunks
from mws_cli.volumes.formats.zarr.tree import Tree, ZipTree
from mws_cli.volumes.paths import Location
from mws_cli.volumes.pieces import tiles


def _tree(location: Location) -> Tree:
    return ZipTree(location.file) if location.format == "zip" else Tree(location.file)


def _open(store: Any, location: Location, tree: Tree) -> Any:
    """An array. A codec or a type that nothing here knows is named, and not taken for damage."""
    described = (
        tree.document(location.inner, "zarr.json") or tree.document(location.inner, ".zarray") or {}
    )
    if "imagecodecs" in str([described.get(key) for key in ("compressor", "filters", "codecs")]):
        import_module("imagecodecs.numcodecs").register_codecs(verbose=False)
    try:
        return zarr.open_array(store, path=location.inner, mode="r")
    except (ValueError, KeyError) as error:
        if not re.search("codec|data type", f"{error!r}", re.IGNORECASE):
            raise
        raise InputError(
            f"{location} has a codec or a type that is not supported here ({brief(error, 200)}). "
            "Install the package that adds it to zarr, or save the array as float32 with zstd."
        ) from error


class ZarrVolume(Volume):
    def __init__(self, location: Location) -> None:
        is_zip, self._tree = location.format == "zip", _tree(location)
        store = ZipStore(location.file, mode="r") if is_zip else LocalStore(location.file)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Advice on codecs is for whoever wrote the file.
            array = _open(store, location, self._tree)
            if has_unmarked_folders(self._tree, location.inner):
                nested = {**array.metadata.to_dict(), "dimension_separator": "/"}
                array = zarr.Array.from_dict(array.store_path, nested)
        self._array = array
        self._fetch = (not is_zip and direct_reader(array, location.on_disk)) or array.__getitem__
        names = getattr(array.metadata, "dimension_names", None)
        described = ome.describe(self._tree, location.inner, location.full_name, names, array.ndim)
        super().__init__(location, array.shape, np.dtype(array.dtype), array.chunks, *described)

    def _read(self, box: Box) -> np.ndarray:
        try:
            return np.asarray(self._fetch(box))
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
            with reading(f"the chunk {self.name}/{self._array.metadata.encode_chunk_key(index)}"):
                self._fetch(tile)

    def close(self) -> None:
        self._array.store.close()


def array_names(location: Location) -> list[str]:
    tree = _tree(location)
    names = list(tree.arrays(location.inner))
    if not names and location.format == "zip":
        held = ", ".join(tree.arrays()) or "no Zarr array (save a .npz file's array as .npy)"
        raise InputError(f"Found no array at {location}. {location.file} holds: {held}.")
    return names


def open_array(location: Location) -> Volume:
    return ZarrVolume(location)
