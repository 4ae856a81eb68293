"""Write deflate-compressed TIFF stacks: as OME-TIFF, or for both tifffile and ImageJ."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from mws_cli.errors import InputError
from mws_cli.volumes.boxes import Box, box_at
from mws_cli.volumes.formats.uncompressed import RawArray, RawWriter
from mws_cli.volumes.geometry import short_unit, spelled_unit
from mws_cli.volumes.layout import Layout, cast

CLASSIC_LIMIT = 2**32 - 2**27  # Bytes of data, leaving room for tags and for deflate's overhead.


def _imagej_description(layout: Layout) -> str:
    """The calibration in ImageJ's terms. Channels are stored outermost, which it cannot express."""
    geometry = layout.geometry
    lines = {"ImageJ": "1.11a"}
    if layout.axes == "zyx":
        lines["images"] = lines["slices"] = str(layout.shape[0])
    if geometry.voxel_size:
        lines["unit"] = short_unit(geometry.units[-1]) if geometry.units else "pixel"
        if len(geometry.voxel_size) == 3 and (not geometry.units or geometry.units[0]):
            lines["spacing"] = str(geometry.voxel_size[0])
        if geometry.units and len(geometry.units) == 3 and geometry.units[0] != geometry.units[2]:
            lines["zunit"] = short_unit(geometry.units[0])
    sizes = geometry.voxel_size or (1, 1, 1)
    for axis, origin, size in zip("xyz", (geometry.origin or ())[::-1], sizes[::-1], strict=False):
        lines[f"{axis}origin"] = str(-origin / (size or 1))
    text = "".join(f"{key}={value}\n" for key, value in lines.items())
    return text.encode("ascii", "backslashreplace").decode()


def _ome_metadata(layout: Layout) -> dict[str, Any]:
    """For OME-XML. A size without a known unit would be taken for micrometres, and is left out."""
    if np.dtype(layout.dtype).itemsize == 8 and np.dtype(layout.dtype).kind in "iu":
        raise InputError("OME-TIFF has no 64-bit integers. Name the output .tif or .ome.zarr")
    described = {"axes": layout.axes.upper(), "Description": json.dumps(layout.attributes())}
    axes = layout.axes.replace("c", "").upper()
    geometry, plane = layout.geometry.in_units(("um",) * len(axes)), dict[str, Any]()
    sizes, origin = geometry.voxel_size or (), geometry.origin or (0,) * len(axes)
    for axis, unit, size, start in zip(
        axes, layout.geometry.units or (), sizes, origin, strict=False
    ):
        if spelled_unit(unit) and size > 0:
            described |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": "µm"}  # type: ignore[dict-item]
            planes = np.arange(math.prod(layout.shape[:-2])) % (1, *layout.shape)[-3]
            plane[f"Position{axis}"] = (start + planes * size * (axis == "Z")).tolist()
            plane[f"Position{axis}Unit"] = ["µm"] * len(planes)
    return described | ({"Plane": plane} if plane and any(origin) else {})


def _resolution(layout: Layout) -> tuple[float, float] | None:
    """Pixels a unit along x and y, if TIFF's 32-bit fractions can hold them."""
    sizes = layout.geometry.voxel_size
    if not sizes or not all(1e-9 < size < 1e9 for size in sizes[-2:]):
        return None
    return 1 / sizes[-1], 1 / sizes[-2]


def write_tiff(
    file: Path,
    layout: Layout,
    read: Callable[[Box], np.ndarray],
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
    ome: bool = False,
) -> None:
    """Write the array that `read` gives, one page at a time."""
    shape, dtype = tuple(map(int, layout.shape)), np.dtype(layout.dtype)
    count = math.prod(shape[:-2])

    def pages() -> Iterator[np.ndarray]:
        for done, index in enumerate(np.ndindex(shape[:-2])):
            if progress:
                progress(done / count)
            page = read(box_at((*index, 0, 0), (1,) * len(index) + shape[-2:]))
            yield cast(page, dtype).reshape(shape[-2:])

    # tifffile takes the shape from the first description, and ImageJ reads the last.
    described = {"shape": shape, "axes": layout.axes.upper(), **layout.attributes()}
    is_flat = shape[-1] == 1  # tifffile takes a last axis of 1 for samples, and folds the pages.
    is_big = math.prod(shape) * dtype.itemsize > CLASSIC_LIMIT
    text: dict[str, Any] = (
        {"metadata": _ome_metadata(layout)} if ome else {"description": json.dumps(described)}
    )
    with tifffile.TiffWriter(file, bigtiff=is_big, ome=ome) as tiff:
        tiff.write(
            np.reshape(list(pages()), shape) if is_flat else pages(),
            shape=shape,
            dtype=dtype,
            photometric="minisblack",
            compression="zlib",
            compressionargs={"level": 1},
            maxworkers=threads,
            resolution=_resolution(layout),
            resolutionunit="NONE",
            **text,
        )
        if not (is_flat or ome):
            tiff.overwrite_description(_imagej_description(layout))


class TiffWriter(RawWriter):
    """Collects boxes in an uncompressed scratch file, since TIFF pages go in order."""

    def __init__(self, file: Path, layout: Layout, threads: int, ome: bool) -> None:
        self._file, self._layout, self._threads, self._ome = file, layout, threads, ome
        self._scratch = file.with_name("scratch")
        super().__init__(self._scratch, layout.shape, np.dtype(layout.dtype), b"", b"")

    def finish(self) -> None:
        with closing(RawArray(self._scratch, 0, self._shape, self._dtype)) as scratch:
            write_tiff(self._file, self._layout, scratch.read, self._threads, ome=self._ome)
