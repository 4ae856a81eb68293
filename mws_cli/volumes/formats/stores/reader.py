"""Open an array through TensorStore, with its axes slowest first as everywhere else."""

import math
import posixpath
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from mws_cli.errors import InputError
from mws_cli.volumes.base import Volume
from mws_cli.volumes.boxes import Box, box_at, extent, overlap, whole
from mws_cli.volumes.formats.stores.access import fetching, library, node_of, store_spec, tree_of
from mws_cli.volumes.formats.stores.geometry import (
    n5_attributes,
    n5_document,
    precomputed_attributes,
)
from mws_cli.volumes.formats.zarr import ome
from mws_cli.volumes.formats.zarr.tree import Tree
from mws_cli.volumes.geometry import axes_from_attributes
from mws_cli.volumes.paths import Location

_N5_LAYOUT = ("dimensions", "blockSize", "dataType", "compression")
_MOST_LOOKED_UP = 4096
_DEEPEST_GROUP = 6


def _scales(tree: Tree, node: str) -> list[dict[str, Any]]:
    return list((tree.document(node, "info") or {}).get("scales", ()))


def _scale_at(tree: Tree, node: str) -> int | None:
    """Which scale of a precomputed volume a node is, if any."""
    keys = [scale["key"] for scale in _scales(tree, posixpath.dirname(node))]
    return keys.index(posixpath.basename(node)) if posixpath.basename(node) in keys else None


def _arrays(tree: Tree, node: str, depth: int = 0) -> Iterator[str]:
    """A pyramid counts as its full resolution."""
    if (
        tree.is_array(node)
        or "dimensions" in n5_document(tree, node)
        or _scale_at(tree, node) is not None
    ):
        yield node
    elif scales := _scales(tree, node):
        yield posixpath.join(node, scales[0]["key"])
    elif tree.multiscale(node):
        yield from tree.arrays(node)
    elif "dimensions" in n5_document(tree, posixpath.join(node, "s0")):
        yield posixpath.join(node, "s0")
    elif depth < _DEEPEST_GROUP:
        for child in tree.children(node):
            yield from _arrays(tree, posixpath.join(node, child), depth + 1)


def array_names(location: Location) -> list[str]:
    tree, node = tree_of(location), node_of(location)
    names = [name[len(node) :].lstrip("/") for name in _arrays(tree, node)]
    if location.host and not names:
        raise getattr(tree, "refusal", None) or InputError(
            f"Found no Zarr, N5 or precomputed array at {location}. Groups are not listed there, "
            "so give the array's own address. Copy a TIFF, .npy or HDF5 file to this machine."
        )
    return names


class StoreVolume(Volume):
    def __init__(self, location: Location) -> None:
        tree, node = tree_of(location), node_of(location)
        spec: dict[str, Any]
        root, self._documents = node, ["attributes.json", "../attributes.json"]
        if is_zarr := tree.is_array(node):
            spec = {"driver": "zarr3" if tree.version(node) == 3 else "zarr"}
        elif (scale := _scale_at(tree, node)) is not None:
            root, self._documents = posixpath.dirname(node), ["../info"]
            spec = {"driver": "neuroglancer_precomputed", "scale_index": scale}
            if not location.host and next(location.on_disk.glob("*.gz"), None):
                raise InputError(
                    f"The chunks of {location} end in .gz, which only CloudVolume reads. Unpack "
                    "them with gunzip."
                )
        else:  # TensorStore refuses the usual voxel size, which has no entry for the channels.
            layout = {key: n5_document(tree, node).get(key) for key in _N5_LAYOUT}
            spec = {"driver": "n5", "metadata": layout, "open": True, "assume_metadata": True}
        store = store_spec(location)
        spec["kvstore"] = store | {"path": f"{store.get('path', '')}{root}/" if root else ""}
        if spec["driver"] == "neuroglancer_precomputed":  # Its look-ups repeat a store's path.
            spec["kvstore"] = {"driver": "kvstack", "layers": [{"base": spec["kvstore"]}]}
        with fetching(location):
            array = library().open(spec, read=True).result().translate_to[0]
        self._array = array = array if is_zarr else array.T
        if is_zarr:
            names = (tree.document(node, "zarr.json") or {}).get("dimension_names")
            described = ome.describe(tree, node, node, names, array.ndim)
        else:
            attributes = (
                n5_attributes(tree, node)
                if scale is None
                else precomputed_attributes(_scales(tree, root)[scale])
            )
            described = axes_from_attributes(attributes, array.ndim), attributes, None
        chunks = array.chunk_layout.read_chunk.shape
        super().__init__(location, array.shape, array.dtype.numpy_dtype, chunks, *described)

    def _read(self, box: Box) -> np.ndarray:
        with fetching(self.location):
            return np.asarray(self._array[box].read().result())

    def _stored(self, cells: Box) -> np.ndarray | None:
        if math.prod(extent(cells)) > _MOST_LOOKED_UP:
            return None
        corners = product(
            *(range(c.start * n, c.stop * n, n) for c, n in zip(cells, self.chunks, strict=True))
        )
        boxes = (overlap(box_at(corner, self.chunks), whole(self.shape)) for corner in corners)
        with fetching(self.location):
            asked = [self._array[box].storage_statistics(query_not_stored=True) for box in boxes]
            return np.reshape([not answer.result().not_stored for answer in asked], extent(cells))

    def other_paths(self) -> list[Path]:
        files = () if self.location.host else (self.path / name for name in self._documents)
        return [file.resolve() for file in files if file.is_file()]


def open_array(location: Location) -> Volume:
    return StoreVolume(location)
