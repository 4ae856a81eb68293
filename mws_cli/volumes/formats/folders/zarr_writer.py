"""Write Zarr arrays, plain or sharded, and OME-Zarr images."""

import errno
import posixpath
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from mws_cli.errors import InputError
from mws_cli.volumes.base import Volume
from mws_cli.volumes.formats.folders.downsampling import Picks, nearest
from mws_cli.volumes.formats.folders.pyramid import image_around, is_ome, levels_of
from mws_cli.volumes.formats.folders.records import Document
from mws_cli.volumes.formats.folders.trees import tree_at
from mws_cli.volumes.formats.folders.writer import Documents, FolderWriter
from mws_cli.volumes.formats.zarr import ome
from mws_cli.volumes.formats.zarr.plain import PlainArray
from mws_cli.volumes.formats.zarr.presence import ChunkFiles
from mws_cli.volumes.formats.zarr.reader import ZarrVolume
from mws_cli.volumes.formats.zarr.tree import Tree
from mws_cli.volumes.layout import Layout
from mws_cli.volumes.paths import Output, is_zarr_node


def enclosing_groups(output: Output) -> list[Path]:
    """The folders, outermost first, that are or must become Zarr groups around the output."""
    parents = output.file.absolute().parents if output.is_zarr else ()
    roots = [
        index
        for index, folder in enumerate(parents)
        if folder.name.lower().endswith(".zarr")
        or (
            not output.host and is_zarr_node(folder) and not any(map(_is_ordinary, parents[:index]))
        )
    ]
    return list(reversed(parents[: max(roots, default=-1) + 1]))


def _is_ordinary(folder: Path) -> bool:
    """Whether a folder holds files of its own, so that a stray group above must not claim it."""
    if not folder.is_dir() or is_zarr_node(folder):
        return False
    return any(entry.is_file() and not entry.name.startswith(".") for entry in folder.iterdir())


def zarr_format(output: Output) -> Literal[2, 3]:
    """The format of the enclosing group, or else the one asked for, or else 3."""
    for group in reversed(enclosing_groups(output)):
        if found := tree_at(output, group).version():
            if output.zarr_format not in (None, found):
                raise InputError(
                    f"{output.host}{group} is Zarr v{found} and cannot hold a "
                    f"v{output.zarr_format} array. Leave out --zarr-format, or write elsewhere."
                )
            return 2 if found == 2 else 3
    return 2 if output.zarr_format == 2 else 3


def empty_group(version: int) -> tuple[str, Document]:
    """The name and the content of the file that makes a folder a group."""
    if version == 2:
        return ".zgroup", {"zarr_format": 2}
    return "zarr.json", {"attributes": {}, "zarr_format": 3, "node_type": "group"}


def _attributed(version: int, node: str, name: str, document: Document, own: Document) -> Documents:
    """The files of a node with attributes. The one that holds those comes first."""
    files = {name: document | {"attributes": own}}
    if version == 2:
        files = {".zattrs": own, name: document} if own else {name: document}
    return {posixpath.join(node, file): content for file, content in files.items()}


def _new_array(layout: Layout, output: Output, version: int, shape: Sequence[int]) -> Document:
    dtype, chunks = np.dtype(layout.dtype), list(map(int, layout.chunk_shape))
    document: Document = {"zarr_format": version, "shape": list(map(int, shape))}
    document["fill_value"] = dtype.type(0).item()
    if version == 2:
        blosc = {"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 0, "blocksize": 0}
        document |= {"chunks": chunks, "dtype": dtype.str, "order": "C", "filters": None}
        return document | {"compressor": blosc, "dimension_separator": "./"[is_ome(output)]}
    codecs: list[Document] = [
        {"name": "bytes", "configuration": {"endian": "little"}},
        {"name": "zstd", "configuration": {"level": 1, "checksum": True}},
    ]
    if layout.shards:
        from mws_cli.volumes.formats.folders.zarr_shards import sharding_codec

        codecs = [sharding_codec(chunks, codecs)]
    return document | {
        "node_type": "array",
        "data_type": dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "codecs": codecs,
        "attributes": {},
        "dimension_names": list(layout.axes),
    }


class ZarrWriter(FolderWriter):
    """Of an array, or of an OME-Zarr image."""

    @classmethod
    def documents(cls, output: Output, layout: Layout) -> Documents:
        version, attributes = zarr_format(output), layout.for_funlib().attributes()
        attributes["mws"]["unfinished"] = True

        def array(node: str, shape: Sequence[int]) -> Documents:
            name, own = "zarr.json" if version == 3 else ".zarray", node in ("", "0")
            document = _new_array(layout, output, version, shape)
            return _attributed(version, node, name, document, attributes if own else {})

        if not is_ome(output):
            return array("", layout.shape)
        levels, documents = levels_of(output, layout), Documents()
        for number, level in enumerate(levels):
            documents |= array(str(number), (*layout.shape[: -len(level.shape)], *level.shape))
        places = [level.geometry for level in levels]
        described = ome.group_attributes(layout, version, places, bool(image_around(output)))
        return documents | _attributed(version, "", *empty_group(version), described)

    def __init__(self, tree: Tree, output: Output) -> None:
        super().__init__(tree, output)
        if not (described := tree.array_document(self._node(0))):
            raise FileNotFoundError(errno.ENOENT, "no array", tree.root)
        self._described = described
        self._plain = PlainArray.if_plain(ChunkFiles(tree, ""), described)

    def _node(self, level: int) -> str:
        return str(level) if "/" in self._marker else ""

    def _open(self, level: int) -> Volume:
        return ZarrVolume(self._output, self._tree, self._node(level))

    def _step(self) -> Sequence[int]:
        if self._plain:
            return self._plain.chunks
        return self._described["chunk_grid"]["configuration"]["chunk_shape"]

    def _picks(self) -> list[Picks]:
        scale = self._tree.multiscale() or {"datasets": []}
        sizes = [entry["coordinateTransformations"][0]["scale"] for entry in scale["datasets"]]

        def of_level(level: int) -> Picks:
            shapes = self._level(level).shape, self._level(0).shape
            sides = zip(sizes[level], sizes[0], *shapes, strict=True)
            return [nearest(count, size / full, n) for size, full, count, n in sides]

        return list(map(of_level, range(len(sizes))))

    def _key(self, level: int, index: list[int]) -> str:
        return self._plain.key(index) if self._plain else "/".join(["c", *map(str, index)])

    def _encode(self, values: np.ndarray) -> bytes:
        if self._plain:
            return self._plain.encode(values)
        from mws_cli.volumes.formats.folders.zarr_shards import encode_shard

        return encode_shard(self._described, values)
