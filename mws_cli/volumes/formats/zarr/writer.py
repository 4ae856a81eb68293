"""Write plain Zarr arrays and OME-Zarr images."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import zarr
from zarr.codecs import ZstdCodec

from mws_cli.errors import InputError
from mws_cli.volumes.base import Writer
from mws_cli.volumes.boxes import box_at, whole
from mws_cli.volumes.formats.zarr import ome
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


def _new_array(folder: Path, layout: Layout, output: Output, shape: Sequence[int]) -> zarr.Array:
    options: dict[str, Any] = {"dimension_names": list(layout.axes)}
    options["compressors"] = ZstdCodec(level=1, checksum=True)
    if zarr_format(output) == 2:
        options = {"compressors": {"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 0}}
        if is_ome(output):
            options["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
    return zarr.create_array(
        folder,
        shape=tuple(map(int, shape)),
        dtype=np.dtype(layout.dtype).str,
        chunks=tuple(map(int, layout.chunk_shape)),
        fill_value=0,
        zarr_format=zarr_format(output),
        **options,
    )


def _downsample(full: zarr.Array, level: zarr.Array, factors: Sequence[float]) -> None:
    """Fill a level with the nearest voxels of the full resolution."""
    for tile in tiles(whole(level.shape), level.chunks):
        picks = tuple(
            np.minimum(np.arange(part.start, part.stop) * factor, size - 1).astype(np.int64)
            for part, factor, size in zip(tile, factors, full.shape, strict=True)
        )
        level[tile] = full.get_orthogonal_selection(picks)


class ZarrWriter(Writer):
    """Fills the array, or the OME-Zarr image, in `folder` that is to become `output`."""

    def __init__(self, folder: Path, output: Output) -> None:
        self._folder, self._output = folder, output
        self.array = zarr.open_array(folder / "0" if is_ome(output) else folder, mode="r+")

    @classmethod
    def create(cls, folder: Path, output: Output, layout: Layout) -> "ZarrWriter":
        """Make the empty array, marked as unfinished."""
        attributes = layout.attributes()
        attributes["mws"]["unfinished"] = True
        if is_ome(output):
            version, levels = zarr_format(output), levels_of(output, layout)
            places = [level.geometry for level in levels]
            described = ome.group_attributes(layout, version, places, bool(image_around(output)))
            zarr.create_group(folder, zarr_format=version, attributes=described)
            for number, level in enumerate(levels):
                shape = (*layout.shape[: -len(level.shape)], *level.shape)
                _new_array(folder / str(number), layout, output, shape)
        else:
            _new_array(folder, layout, output, layout.shape)
        writer = cls(folder, output)
        writer.array.update_attributes(attributes)
        return writer

    def write(self, corner: Sequence[int], block: np.ndarray) -> None:
        self.array[box_at(corner, block.shape)] = cast(block, self.array.dtype)

    def finish(self, record: dict[str, Any] | None = None) -> None:
        """Fill the lower resolutions, add to the record, and remove the unfinished mark."""
        scale = Tree(self._folder).multiscale() or {"datasets": []}
        sizes = [entry["coordinateTransformations"][0]["scale"] for entry in scale["datasets"]]
        for level, size in enumerate(sizes[1:], 1):
            factors = [s / full for s, full in zip(size, sizes[0], strict=True)]
            _downsample(self.array, zarr.open_array(self._folder / str(level), mode="r+"), factors)
        attributes: dict[str, Any] = dict(self.array.attrs)
        finished = {**attributes["mws"], **(record or {})}
        finished.pop("unfinished", None)
        self.array.update_attributes({"mws": finished})
