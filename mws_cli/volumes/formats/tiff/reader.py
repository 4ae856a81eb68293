"""Read plain, ImageJ, OME and BigTIFF files, strip by strip or tile by tile."""

import logging
import math
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from mws_cli.errors import InputError
from mws_cli.text.wording import counted
from mws_cli.volumes.base import Volume, damaged
from mws_cli.volumes.boxes import Box, extent
from mws_cli.volumes.formats.tiff import metadata
from mws_cli.volumes.formats.uncompressed import RawArray
from mws_cli.volumes.paths import Location
from mws_cli.volumes.pieces import read_by_chunks

_SIGNS_OF_DAMAGE = (
    "page offset",
    "corrupt",
    "failed to read",
    "missing",
    "contains no pages",
    "TiffTag 270 @",
)


@contextmanager
def _strictly(location: Location) -> Iterator[None]:
    """tifffile logs damage and returns the pages that are left. Make that an error."""
    complaints: list[str] = []
    thread = threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            complaints.append(record.getMessage())
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        yield
    finally:
        logger.removeFilter(collect)
    for complaint in complaints:
        if any(sign in complaint for sign in _SIGNS_OF_DAMAGE):
            raise damaged(location.file, complaint.rpartition("> ")[2])


def _check_directories(tiff: tifffile.TiffFile, location: Location) -> None:
    """Follow the chain of pages. tifffile takes one that is cut short for the last."""
    form, handle = tiff.tiff, tiff.filehandle

    def number(position: int, code: str) -> int:
        if position + (size := struct.calcsize(code)) > handle.size:
            raise damaged(location.file, f"it ends inside the directory of page {len(seen) - 1}")
        handle.seek(position)
        return int(struct.unpack(code, handle.read(size))[0])

    start, seen = tiff.pages.first.offset, set()
    while start and start not in seen:
        seen.add(start)
        tags = number(start, form.tagnoformat)
        start = number(start + form.tagnosize + tags * form.tagsize, form.offsetformat)


def _is_one_stack(tiff: tifffile.TiffFile) -> bool:
    """Whether the file was written a section at a time, which makes each a series."""
    kinds = {(series.shape, series.dtype) for series in tiff.series}
    if len(tiff.series) < 2 or len(kinds) > 1 or tiff.is_ome:
        return False
    return tiff.series[0].ndim == 2 or metadata.axes_of(tiff.series[0]) == "yxc"


class _Pages:
    """A series as six axes: page, plane, depth, length, width and sample."""

    def __init__(self, pages: list[Any], location: Location) -> None:
        if any(page is None for page in pages):
            raise damaged(location, "some of its pages are missing")
        self._pages, self._location, self._lock = pages, location, threading.Lock()
        self._dtype, self.files = pages[0].keyframe.dtype, {page.parent for page in pages}
        self.shape = (len(pages), *pages[0].keyframe.shaped)
        self.chunks = (1, *self._segment_shape(pages[0].keyframe))

    @staticmethod
    def _segment_shape(key: Any) -> tuple[int, ...]:
        if key.is_tiled:
            return 1, key.tiledepth, key.tilelength, key.tilewidth, key.shaped[4]
        return 1, 1, min(key.rowsperstrip or key.imagelength, key.imagelength), *key.shaped[3:]

    def _decode(self, number: int, index: int) -> np.ndarray | None:
        page = self._pages[number]
        start, count = page.dataoffsets[index], page.databytecounts[index]
        if not count:
            return None
        with self._lock:
            handle = page.parent.filehandle
            handle.open()  # The other files of a multi-file OME-TIFF start closed.
            handle.seek(start)
            data, decode = handle.read(count), page.keyframe.decode
        if len(data) < count:
            raise damaged(self._location, f"the file ends inside page {number}")
        key = page.keyframe
        return decode(data, index, jpegtables=key.jpegtables, jpegheader=key.jpegheader)[0]

    def read_page(self, number: int, box: Box) -> np.ndarray:
        step = self._segment_shape(self._pages[number].keyframe)
        counts = [-(-full // size) for full, size in zip(self.shape[1:], step, strict=True)]

        def decode(cell: tuple[int, ...]) -> np.ndarray:
            segment = self._decode(number, int(np.ravel_multi_index(cell, counts)))
            return np.zeros(step, self._dtype) if segment is None else segment[np.newaxis]

        return read_by_chunks(box, step, self._dtype, decode)

    def close(self) -> None:
        for file in self.files:
            file.close()


class TiffVolume(Volume):
    def __init__(self, location: Location, tiff: tifffile.TiffFile) -> None:
        self._tiff, index = tiff, int(location.inner or 0)
        series = tiff.series[index]
        shape, axes, parts = series.shape, metadata.axes_of(series), [series]
        if _is_one_stack(tiff):
            shape, axes, parts = (len(tiff.series), *shape), axes and f"z{axes}", tiff.series
        self._stored_shape, self._order = shape, list(range(len(shape)))
        if (colours := metadata.colour_axis(series)) is not None:
            self._order.append(self._order.pop(colours - series.ndim))
        self._source: RawArray | _Pages
        if len(parts) == 1 and series.dataoffset is not None and not series.is_multifile:
            stored = series.dtype.newbyteorder(tiff.byteorder)
            self._source = RawArray(location.file, series.dataoffset, shape, stored)
            chunks = self._source.chunks
        else:
            self._source = _Pages([page for part in parts for page in part], location)
            self._inner = self._match_axes(location, shape, self._source.shape)
            inside = {axis: self._source.chunks[at] for at, axis in self._inner.items()}
            chunks = tuple(inside.get(axis, 1) for axis in range(len(shape)))
        attributes = metadata.attributes_of(tiff, index)
        geometry = metadata.geometry_of(tiff, index, attributes)
        shape, chunks = (tuple(sizes[axis] for axis in self._order) for sizes in (shape, chunks))
        super().__init__(location, shape, series.dtype, chunks, axes, attributes, geometry)

    @staticmethod
    def _match_axes(
        location: Location, shape: tuple[int, ...], paged: tuple[int, ...]
    ) -> dict[int, int]:
        """For each axis of a page that is longer than 1, the array's axis. The rest count pages."""
        in_page = [axis for axis in range(5, 0, -1) if paged[axis] > 1]
        in_array = [axis for axis in reversed(range(len(shape))) if shape[axis] > 1]
        inner = dict(zip(in_page, in_array, strict=False))
        if math.prod(shape) != math.prod(paged) or any(
            paged[p] != shape[a] for p, a in inner.items()
        ):
            raise damaged(location, f"its {paged[0]} pages do not make up the shape {shape}")
        return inner

    def _read(self, box: Box) -> np.ndarray:
        stored = tuple(box[self._order.index(axis)] for axis in range(self.ndim))
        return self._read_as_stored(stored).transpose(self._order)

    def _read_as_stored(self, box: Box) -> np.ndarray:
        if isinstance(self._source, RawArray):
            return self._source.read(box)
        in_page = tuple(
            box[self._inner[a]] if a in self._inner else slice(0, 1) for a in range(1, 6)
        )
        outer = [axis for axis in range(self.ndim) if axis not in self._inner.values()]
        steps = [math.prod(self._stored_shape[a] for a in outer if a > axis) for axis in outer]
        spans = [
            range(box[a].start * n, box[a].stop * n, n) for a, n in zip(outer, steps, strict=True)
        ]
        block = np.empty(extent(box), self.dtype)
        for page, starts in zip(block.reshape(-1, *extent(in_page)), product(*spans), strict=True):
            page[...] = self._source.read_page(sum(starts), in_page)
        return block

    def other_paths(self) -> list[Path]:
        files = self._source.files if isinstance(self._source, _Pages) else ()
        return sorted(Path(file.filehandle.path) for file in files if file is not self._tiff)

    def close(self) -> None:
        self._source.close()
        self._tiff.close()


def array_names(location: Location) -> list[str]:
    """A file's several images are named by number: FILE.tif/0, FILE.tif/1."""
    with _strictly(location), tifffile.TiffFile(location.file) as tiff:
        _check_directories(tiff, location)
        count = 1 if _is_one_stack(tiff) else len(tiff.series)
    names = [""] if count == 1 else [str(index) for index in range(count)]
    if location.inner and location.inner not in names:
        raise InputError(
            f"{location} does not exist: {location.file} holds {counted(count, 'image')}."
        )
    return [location.inner] if location.inner else names


def open_array(location: Location) -> Volume:
    tiff = tifffile.TiffFile(location.file)
    try:
        with _strictly(location):
            return TiffVolume(location, tiff)
    except BaseException:
        tiff.close()
        raise
