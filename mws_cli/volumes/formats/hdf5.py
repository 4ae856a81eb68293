"""HDF5 datasets, through the `hdf5` extra."""

import json
import math
import operator
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mws_cli.errors import InputError, import_extra
from mws_cli.volumes.base import Volume, Writer
from mws_cli.volumes.boxes import Box, box_at
from mws_cli.volumes.geometry import axes_from_attributes, axis_letters
from mws_cli.volumes.layout import Layout, cast
from mws_cli.volumes.paths import Location, Output
from mws_cli.volumes.pieces import PIECE_BYTES, grown, read_by_chunks

_DEFLATE, _SHUFFLE = 1, 2


def library() -> Any:
    return import_extra("h5py", "hdf5", "HDF5")


def _open(file: Path) -> Any:
    # Locks fail on many shared file systems, and nothing here writes to a file in place.
    try:
        return library().File(file, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return library().File(file, "r")  # This process has it open already, with a lock.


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


class Hdf5Volume(Volume):
    def __init__(self, location: Location) -> None:
        self._file = _open(location.file)
        self._dataset = dataset = self._file[location.inner]
        shape, attributes = dataset.shape or (), _attributes(dataset)
        axes = axes_from_attributes(attributes, len(shape))
        if axes is None and isinstance(tags := attributes.get("axistags"), dict):  # ilastik
            axes = axis_letters(tags.get("axes"), len(shape))
        items = PIECE_BYTES // 4 // dataset.dtype.itemsize
        chunks = dataset.chunks or grown((1,) * len(shape), shape, items)
        super().__init__(location, shape, dataset.dtype, chunks, axes, attributes)
        properties = dataset.id.get_create_plist()
        self._filters = [properties.get_filter(i)[0] for i in range(properties.get_nfilters())]
        if not all(map(library().h5z.filter_avail, self._filters)):
            self._load_filters()

    def _load_filters(self) -> None:
        try:
            import hdf5plugin  # noqa: F401
        except ImportError:
            self.close()
            raise InputError(
                f"{self.name} is compressed with a filter that h5py lacks. "
                "Install it with: pip install hdf5plugin"
            ) from None

    def _read(self, box: Box) -> np.ndarray:
        if self._filters in ([_DEFLATE], [_SHUFFLE, _DEFLATE]):
            return read_by_chunks(box, self.chunks, self.dtype, self._inflate)
        return self._dataset[box]

    def _inflate(self, index: tuple[int, ...]) -> np.ndarray:
        """Decode a gzip chunk here, since h5py would hold its one lock while it does."""
        import imagecodecs

        corner, dtype = tuple(map(operator.mul, index, self.chunks)), self._dataset.dtype
        try:
            skipped_filters, data = self._dataset.id.read_direct_chunk(corner)
        except (OSError, RuntimeError, ValueError):  # Never written, or damaged: h5py knows which.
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
    with _open(location.file) as file:
        node = file.get(location.inner or "/")
        if node is None:
            held = ", ".join(_datasets(file)[:20]) or "no datasets"
            raise InputError(f"{location} does not exist. {location.file} holds: {held}.")
        if isinstance(node, library().Dataset):
            return [location.inner]
        return [f"{location.inner}/{name}".lstrip("/") for name in _datasets(node)]


def open_array(location: Location) -> Volume:
    return Hdf5Volume(location)


def holds(output: Output) -> bool:
    """Whether the output's dataset exists. Refuses a name that continues inside a dataset."""
    with _open(output.file) as file:
        for parent in Path(output.inner).parents[:-1]:
            if isinstance(file.get(str(parent)), library().Dataset):
                raise InputError(f"{output} lies inside the dataset {parent}. Choose another name.")
        return output.inner in file


class Hdf5Writer(Writer):
    """Adds the dataset to a copy of the output's file: HDF5 does not survive being killed."""

    def __init__(self, file: Path, output: Output, layout: Layout) -> None:
        if output.file.exists():
            shutil.copy(output.file, file)
        # With a Python file underneath and no chunk cache, a full disk is an ordinary OSError.
        self._stream = file.open("r+b" if file.exists() else "w+b")
        mode = "r+" if file.stat().st_size else "w"
        self._file = library().File(self._stream, mode, rdcc_nbytes=0)
        if output.inner in self._file:
            del self._file[output.inner]
        self._dataset = self._file.create_dataset(
            output.inner,
            layout.shape,
            layout.dtype,
            chunks=tuple(map(min, layout.chunk_shape, layout.shape)),
            compression="gzip",
            compression_opts=1,
        )
        for key, value in layout.attributes().items():
            self._dataset.attrs[key] = json.dumps(value) if isinstance(value, dict) else value
        if layout.geometry.voxel_size:
            self._dataset.attrs["resolution"] = layout.geometry.voxel_size

    def write(self, corner: Sequence[int], block: np.ndarray) -> None:
        self._dataset[box_at(corner, block.shape)] = cast(block, self._dataset.dtype)

    def finish(self) -> None:
        self._file.close()
        self._stream.close()

    def close(self) -> None:
        for opened in (self._file, self._stream):
            with suppress(Exception):  # Only a failed write gets here with the file still open.
                opened.close()
