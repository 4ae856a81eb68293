"""Write plain Zarr arrays and OME-Zarr images."""

import errno
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mws_cli.errors import InputError
from mws_cli.volumes.base import Writer
from mws_cli.volumes.boxes import whole
from mws_cli.volumes.formats.zarr import ome
from mws_cli.volumes.formats.zarr.plain import PlainArray, replace_file
from mws_cli.volumes.formats.zarr.pyramid import image_around, is_ome, levels_of
from mws_cli.volumes.formats.zarr.tree import Tree
from mws_cli.volumes.layout import Layout, cast
from mws_cli.volumes.paths import Output, is_zarr_node
from mws_cli.volumes.pieces import tiles


def enclosing_groups(output: Output) -> list[Path]:
    """The folders, outermost first, that are or must become Zarr groups around the output."""
    parents = output.file.absolute().parents if output.is_zarr else ()
    roots = [
        index
        for index, folder in enumerate(parents)
        if folder.name.lower().endswith(".zarr")
        or (is_zarr_node(folder) and not any(map(_is_ordinary, parents[:index])))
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
        if found := Tree(group).version():
            if output.zarr_format not in (None, found):
                raise InputError(
                    f"{group} is Zarr v{found} and cannot hold a v{output.zarr_format} array. "
                    "Leave out --zarr-format, or write elsewhere."
                )
            return 2 if found == 2 else 3
    return 2 if output.zarr_format == 2 else 3


def _save(file: Path, document: dict[str, Any]) -> None:
    replace_file(file, json.dumps(document, indent=2).encode())


def empty_group(version: int) -> tuple[str, dict[str, Any]]:
    """The name and the content of the file that makes a folder a group."""
    if version == 2:
        return ".zgroup", {"zarr_format": 2}
    return "zarr.json", {"attributes": {}, "zarr_format": 3, "node_type": "group"}


def _set_attributes(folder: Path, attributes: dict[str, Any]) -> None:
    if document := Tree(folder).document("", "zarr.json"):
        _save(folder / "zarr.json", document | {"attributes": attributes})
    else:
        _save(folder / ".zattrs", attributes)


def _new_array(folder: Path, layout: Layout, output: Output, shape: Sequence[int]) -> None:
    dtype, chunks = np.dtype(layout.dtype), list(map(int, layout.chunk_shape))
    document: dict[str, Any] = {"zarr_format": zarr_format(output), "shape": list(map(int, shape))}
    document["fill_value"] = dtype.type(0).item()
    if zarr_format(output) == 2:
        blosc = {"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 0, "blocksize": 0}
        document |= {"chunks": chunks, "dtype": dtype.str, "order": "C", "filters": None}
        document |= {"compressor": blosc, "dimension_separator": "/" if is_ome(output) else "."}
        return _save(folder / ".zarray", document)
    document |= {
        "node_type": "array",
        "data_type": dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "codecs": [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "zstd", "configuration": {"level": 1, "checksum": True}},
        ],
        "attributes": {},
        "dimension_names": list(layout.axes),
    }
    return _save(folder / "zarr.json", document)


def _downsample(source: Path, target: Path, factors: Sequence[float]) -> None:
    """Fill a level with the nearest voxels of the full resolution."""
    import zarr

    full, level = zarr.open_array(source, mode="r"), zarr.open_array(target, mode="r+")
    for tile in tiles(whole(level.shape), level.chunks):
        picks = tuple(
            np.minimum(np.arange(part.start, part.stop) * factor, size - 1).astype(np.int64)
            for part, factor, size in zip(tile, factors, full.shape, strict=True)
        )
        level[tile] = full.get_orthogonal_selection(picks)


class ZarrWriter(Writer):
    """Fills the array, or the OME-Zarr image, in `folder` that is to become `output`."""

    def __init__(self, folder: Path, output: Output) -> None:
        self._folder, self._full = folder, folder / "0" if is_ome(output) else folder
        if not (described := Tree(self._full).array_document()):
            raise FileNotFoundError(errno.ENOENT, "no array", self._full)
        self._array = PlainArray(self._full, described)

    @classmethod
    def create(cls, folder: Path, output: Output, layout: Layout) -> "ZarrWriter":
        """Make the empty array, marked as unfinished."""
        attributes = layout.for_funlib().attributes()
        attributes["mws"]["unfinished"] = True
        if is_ome(output):
            version, levels = zarr_format(output), levels_of(output, layout)
            places = [level.geometry for level in levels]
            name, group = empty_group(version)
            _save(folder / name, group)
            described = ome.group_attributes(layout, version, places, bool(image_around(output)))
            _set_attributes(folder, described)
            for number, level in enumerate(levels):
                shape = (*layout.shape[: -len(level.shape)], *level.shape)
                _new_array(folder / str(number), layout, output, shape)
        else:
            _new_array(folder, layout, output, layout.shape)
        writer = cls(folder, output)
        _set_attributes(writer._full, attributes)
        return writer

    def write(self, corner: Sequence[int], block: np.ndarray) -> None:
        self._array.write(corner, cast(block, self._array.dtype))

    def finish(self, record: dict[str, Any] | None = None) -> None:
        """Fill the lower resolutions, add to the record, and remove the unfinished mark."""
        scale = Tree(self._folder).multiscale() or {"datasets": []}
        sizes = [entry["coordinateTransformations"][0]["scale"] for entry in scale["datasets"]]
        for level, size in enumerate(sizes[1:], 1):
            factors = [s / full for s, full in zip(size, sizes[0], strict=True)]
            _downsample(self._full, self._folder / str(level), factors)
        attributes = Tree(self._full).attributes()
        finished = attributes.get("mws", {}) | (record or {})
        finished.pop("unfinished", None)
        _set_attributes(self._full, attributes | {"mws": finished})
