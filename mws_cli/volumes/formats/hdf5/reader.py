"""Read HDF5 datasets."""

import json
import math
import operator
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mws_cli.errors import InputError
from mws_cli.volumes.base import Volume, reading
from mws_cli.volumes.boxes import Box, box_at, extent, marked, overlap
from mws_cli.volumes.formats.hdf5.sources import (
    check_source,
    files_behind,
    library,
    load_filters,
    open_file,
    virtual_sources,
)
from mws_cli.volumes.geometry import axes_from_attributes, axis_letters
from mws_cli.volumes.paths import Location
from mws_cli.volumes.pieces import PIECE_BYTES, grown, read_by_chunks

_DEFLATE, _SHUFFLE = 1, 2


def _plain(value: Any) -> Any:
    """An attribute as JSON values. Text that holds a JSON list or object is decoded."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str) and value.startswith(("[", "{")):
        with suppress(ValueError):
            return json.loads(value)
    return value


def _attributes(node: Any) -> dict[str, Any]:
    attributes = {}
    for key in node.attrs:
        with suppress(OSError, TypeError):  # Types that h5py cannot convert are not ours to read.
            attributes[key] = _plain(node.attrs[key])
    return attributes


def _beside(dataset: Any) -> dict[str, Any]:
    """chunkflow keeps the voxel size in nanometres, and the corner in voxels, as datasets."""
    size, corner = (dataset.parent.get(name) for name in ("voxel_size", "voxel_offset"))
    size, corner = (n[:] if getattr(n, "shape", None) == (3,) else None for n in (size, corner))
    found = {} if size is None else {"voxel_size": size.tolist(), "units": "nm"}
    if corner is not None:
        found["offset"] = (corner.astype(float) * found.get("voxel_size", 1)).tolist()
    return found if dataset.ndim > 2 else {}


class Hdf5Volume(Volume):
    def __init__(self, location: Location) -> None:
        self._file = open_file(location.file)
        self._dataset = dataset = self._file[location.inner]
        shape, attributes = dataset.shape or (), _attributes(dataset)
        attributes = _beside(dataset) | attributes
        axes = axes_from_attributes(attributes, len(shape))
        if axes is None and isinstance(tags := attributes.get("axistags"), dict):  # ilastik
            axes = axis_letters(tags.get("axes"), len(shape))
        items = PIECE_BYTES // 4 // dataset.dtype.itemsize
        chunks = dataset.chunks or grown((1,) * len(shape), shape, items)
        super().__init__(location, shape, dataset.dtype, chunks, axes, attributes)
        try:
            self._filters = load_filters(dataset, self.name)
        except InputError:
            self.close()
            raise
        # A stored type may have padding bits, or a float layout, that only the library converts.
        is_plain = dataset.id.get_type() == library().h5t.py_create(dataset.dtype)
        self._inflates = is_plain and self._filters in ([_DEFLATE], [_SHUFFLE, _DEFLATE])
        self._unchecked = virtual_sources(dataset)

    def _read(self, box: Box) -> np.ndarray:
        met = [source for source in self._unchecked if min(extent(overlap(source.box, box))) > 0]
        for source in met:
            check_source(source, self.name)
        if met:
            self._unchecked = [source for source in self._unchecked if source not in met]
        if self._inflates:
            return read_by_chunks(box, self.chunks, self.dtype, self._inflate)
        return self._dataset[box]

    def other_paths(self) -> list[Path]:
        with reading(self.name):
            return sorted(files_behind(self._dataset) - {self.path.absolute()})

    def _stored(self, cells: Box) -> np.ndarray | None:
        if self._dataset.chunks is None or self._dataset.is_virtual:
            return None
        corners: list[Sequence[int]] = []
        self._dataset.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
        return marked(cells, (list(map(operator.floordiv, at, self.chunks)) for at in corners))

    def _inflate(self, index: tuple[int, ...]) -> np.ndarray:
        """Decode a gzip chunk here, since h5py would hold its one lock while it does."""
        import imagecodecs

        corner, dtype = tuple(map(operator.mul, index, self.chunks)), self._dataset.dtype
        try:
            skipped_filters, data = self._dataset.id.read_direct_chunk(corner)
        except (OSError, RuntimeError, ValueError, MemoryError):  # Never written, or damaged.
            skipped_filters = True
        if skipped_filters:
            return self._dataset[box_at(corner, self.chunks)]
        plain = imagecodecs.deflate_decode(data, out=math.prod(self.chunks) * dtype.itemsize)
        values = np.frombuffer(plain, np.uint8)
        if _SHUFFLE in self._filters:
            values = np.stack(list(values.reshape(dtype.itemsize, -1)), axis=1)
        return values.view(dtype).reshape(self.chunks)

    def close(self) -> None:
        self._file.close()


def _datasets(group: Any, above: tuple[Any, ...] = ()) -> list[str]:
    """Names relative to a group. Links count, unless they are broken or lead in a circle."""
    names = []
    for name in group:
        node = group.get(name)
        if isinstance(node, library().Dataset):
            names.append(name)
        elif isinstance(node, library().Group) and node not in (*above, group):
            names += [f"{name}/{below}" for below in _datasets(node, (*above, group))]
    return names


def array_names(location: Location) -> list[str]:
    with open_file(location.file) as file:
        node = file.get(location.inner or "/")
        if node is None:
            held = ", ".join(_datasets(file)[:20]) or "no datasets"
            raise InputError(f"{location} does not exist. {location.file} holds: {held}.")
        if isinstance(node, library().Dataset):
            return [location.inner]
        return [f"{location.inner}/{name}".lstrip("/") for name in _datasets(node)]


def open_array(location: Location) -> Volume:
    return Hdf5Volume(location)
