"""One scale of a Neuroglancer precomputed volume, as (C, Z, Y, X) unless mws wrote it."""

import posixpath
import re
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from mws_cli.errors import InputError
from mws_cli.volumes.base import Volume, unsupported
from mws_cli.volumes.boxes import Box
from mws_cli.volumes.formats.stores.chunked import ChunkedVolume, as_values
from mws_cli.volumes.formats.stores.compression import unpack
from mws_cli.volumes.formats.stores.encoding import segmentation_chunk
from mws_cli.volumes.formats.stores.geometry import (
    OWN_KEY,
    precomputed_attributes,
    precomputed_place,
)
from mws_cli.volumes.formats.stores.shards import Shards
from mws_cli.volumes.formats.zarr.presence import ChunkFiles, Index
from mws_cli.volumes.formats.zarr.tree import Refused, Tree
from mws_cli.volumes.geometry import Geometry
from mws_cli.volumes.paths import Location
from mws_cli.volumes.view import View

_IMAGES = {"jpeg": "jpeg_decode", "png": "png_decode", "jxl": "jpegxl_decode"}
_ENCODINGS = ("raw", "compressed_segmentation", *_IMAGES)
_ENDINGS = {".gz": "gzip", ".br": "br", ".zstd": "zstd", ".xz": "xz", ".bz2": "bz2"}
_NAME = re.compile("_".join([r"(-?\d+)--?\d+"] * 3) + f"(?:{'|'.join(_ENDINGS)})?")


class _PackedFiles(ChunkFiles):
    """CloudVolume adds an ending for the compression, and leaves an earlier file with another."""

    _is_compared = False

    def names(self, key: str) -> list[str]:
        return [key, *(key + ending for ending in _ENDINGS)]

    def read(self, key: str, part: slice | None = None) -> bytes | None:
        """Looking for a second file is slow at an address, so there it is done for one chunk."""
        if not (found := self.find(key, self._unpacked)):
            return None
        name, data = found
        if self.tree.requests == 1 or not self._is_compared:
            others = self.names(key)[self.names(key).index(name) + 1 :]
            for other in filter(None, self.tree.map(lambda n: self._rival(n, data), others)):
                raise InputError(
                    f"{self.tree.name_of(self.path(name))} and {other} are one chunk, but differ: "
                    "the layer was written twice, compressed differently. Delete the older files."
                )
            self._is_compared = True
        return data

    def _rival(self, name: str, data: bytes) -> str | None:
        try:
            return None if self._unpacked(self.path(name)) in (None, data) else name
        except Refused:
            return None

    def _unpacked(self, path: str) -> bytes | None:
        data, packing = self.tree.read(path), _ENDINGS.get(posixpath.splitext(path)[1])
        if data is None or not packing:
            return data
        try:
            return unpack(packing, data)
        except Exception:
            if self.tree.requests == 1:
                raise
            return data  # A server may call the ending a Content-Encoding, which is undone by now.


def chunk_name(scale: dict[str, Any], index: Sequence[int]) -> str:
    """Of the chunk at an index in z, y, x."""
    corner = map(int, scale.get("voxel_offset", [0] * 3))
    sides = zip(index[::-1], scale["chunk_sizes"][0], scale["size"], corner, strict=True)
    return "_".join(f"{at + i * n}-{at + min(i * n + n, size)}" for i, n, size, at in sides)


def open_scale(
    location: Location, tree: Tree, node: str, info: dict[str, Any], scale: dict[str, Any]
) -> Volume:
    """Labels that mws wrote keep their own axes, and their exact place unless it was edited."""
    volume = PrecomputedVolume(location, tree, node, info, scale)
    axes = "".join((own := info.get(OWN_KEY, {})).get("axis_names", ()))
    if axes not in ("yx", "zyx") or max(volume.shape[: -len(axes)]) > 1:
        return volume
    labels, geometry = View(volume, "czyx", wanted=axes), Geometry.from_attributes(own)
    if precomputed_place(geometry, len(axes)) == (scale["resolution"], scale.get("voxel_offset")):
        labels.geometry = geometry
    else:
        own = own | labels.geometry.attributes()
    labels.attributes = own | {"mws": info.get("mws")}
    return labels


class PrecomputedVolume(ChunkedVolume):
    def __init__(
        self, location: Location, tree: Tree, node: str, info: dict[str, Any], scale: dict[str, Any]
    ) -> None:
        self._scale, self._encoding = scale, scale["encoding"].lower()
        if self._encoding not in _ENCODINGS:
            raise unsupported(location, "encoding", self._encoding, _ENCODINGS)
        channels = info["num_channels"]
        super().__init__(
            location,
            _PackedFiles(tree, node),
            (channels, *scale["size"][::-1]),
            info["data_type"],
            (channels, *scale["chunk_sizes"][0][::-1]),
            precomputed_attributes(scale),
            ["../" * len(scale["key"].strip("/").split("/")) + "info"],
        )
        self._corner = [0, *map(int, scale.get("voxel_offset", [0] * 3)[::-1])]
        grid = [-(-size // step) for size, step in zip(self.shape, self.chunks, strict=True)]
        self._shards = scale.get("sharding") and Shards(tree, node, scale["sharding"], grid)

    def _key(self, index: Index) -> str:
        if self._shards:
            return self._shards.place(index)[0]
        return chunk_name(self._scale, index[1:])

    def _index(self, name: str) -> Index | None:
        if not (found := _NAME.fullmatch(name)):
            return None
        starts = zip((0, *map(int, found.groups()[::-1])), self._corner, self.chunks, strict=True)
        index = tuple((start - corner) // step for start, corner, step in starts)
        return index if name.split(".")[0] == self._key(index) else None

    def _decode(self, index: Index, shape: Index) -> np.ndarray | None:
        data = self._shards.read(index) if self._shards else self._files.read(self._key(index))
        if data is None:
            return None
        if self._encoding == "raw":
            return as_values(data, self.dtype.newbyteorder("<"), shape)
        if self._encoding not in _IMAGES:
            return self._segmentation(data, shape)
        if self._encoding == "jpeg" and b"\xff\xd9" not in data[-16:]:  # The decoder would pad it.
            raise ValueError("its JPEG data ends early")
        image = getattr(import_module("imagecodecs"), _IMAGES[self._encoding])(data)
        if self._encoding == "jxl" and image.shape == (shape[0], shape[1] * shape[2], shape[3]):
            return as_values(image.tobytes(), self.dtype, shape)  # CloudVolume's, a plane a channel
        return np.moveaxis(as_values(image.tobytes(), self.dtype, (*shape[1:], shape[0])), -1, 0)

    def _segmentation(self, data: bytes, shape: Index) -> np.ndarray:
        block = self._scale["compressed_segmentation_block_size"]
        array, key = segmentation_chunk(shape, self.dtype, block)
        array.kvstore[key] = data
        try:
            return array.read(order="F").result().T
        except ValueError:
            raise ValueError("it is not valid compressed_segmentation") from None

    def _stored(self, cells: Box) -> np.ndarray | None:
        if self._shards:
            return self._shards.stored(cells)
        return self._files.stored(cells, self._key, self._index)
