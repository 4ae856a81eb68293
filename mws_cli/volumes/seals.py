"""Tell whether stored labels are still as mws wrote them."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mws_cli.volumes.base import Volume
from mws_cli.volumes.boxes import Box, whole
from mws_cli.volumes.fingerprints import digest
from mws_cli.volumes.geometry import Geometry, copies_origin
from mws_cli.volumes.pieces import grown, tiles

_OF_THE_FORMAT = {"mws", "shape", "axes", "ome", "multiscales", "image-label"}
_OF_A_LAYOUT = {"axis_names", "types", "voxel_size", "offset", "units"}
_OF_N5 = {"dimensions", "blockSize", "dataType", "compression", "downsamplingFactors"}
_OF_N5 |= {"resolution", "pixelResolution"}
_SLAB_VOXELS = 1 << 22


def seal(
    read: Callable[[Box], np.ndarray], shape: Sequence[int], attributes: Mapping[str, Any]
) -> str:
    """A digest of labels and their attributes, whatever their type, chunks and format."""
    step = grown((16, 256, 256)[-len(shape) :], shape, _SLAB_VOXELS)
    sums = []
    for box in tiles(whole(shape), step):
        block = read(box)
        kind = "<u4" if block.dtype.itemsize < 8 or block.max() < 2**32 else "<u8"
        sums.append(zlib.crc32(np.ascontiguousarray(block, kind).data))
    own = {key: value for key, value in attributes.items() if key not in _OF_THE_FORMAT}
    if "blockSize" in own:
        own = {key: value for key, value in own.items() if key not in _OF_N5}
        own |= {"axis_names": attributes.get("axes"), "types": ["space"] * len(shape)}
    if not copies_origin(attributes):  # Only some formats change the unit.
        own |= Geometry.from_attributes(attributes).in_whole_numbers().attributes()
    return digest([list(shape), sums, own])


def is_as_written(volume: Volume) -> bool:
    """By its seal; or for the first release, which made none, by the traces that an edit leaves."""
    if "seal" in volume.record:
        return bool(volume.record["seal"] == seal(volume.read, volume.shape, volume.attributes))
    if not set(volume.attributes) <= _OF_THE_FORMAT | _OF_A_LAYOUT:
        return False
    if not (
        _metadata_came_last(volume.path) if volume.path.is_dir() else _is_our_tiff(volume.path)
    ):
        return False
    return bool(volume.record.get("parameters", {}).get("seeds")) or _counts_from_one(volume)


def _metadata_came_last(folder: Path) -> bool:
    """Writing or deleting a chunk leaves a later time on it, or on the folder that holds it."""
    metadata = folder / ("zarr.json" if (folder / "zarr.json").exists() else ".zattrs")
    finished = metadata.stat().st_mtime
    entries = (path for path in folder.rglob("*") if path.name != ".DS_Store")
    return (
        all(path.stat().st_mtime <= finished for path in entries)
        and folder.stat().st_mtime <= finished + 2
    )


def _is_our_tiff(file: Path) -> bool:
    """Compressed pages cannot be edited in place, and no editor writes both of our descriptions."""
    import tifffile

    with tifffile.TiffFile(file) as tiff:
        page = tiff.pages.first
        has_both = page.description1.startswith("ImageJ=") or page.imagewidth == 1
        return has_both and page.compression == tifffile.COMPRESSION.ADOBE_DEFLATE


def _counts_from_one(volume: Volume) -> bool:
    """Whether the labels count up in order of first appearance, which few edits preserve."""
    largest = 0
    for box in tiles(whole(volume.shape), grown((1,) * volume.ndim, volume.shape, _SLAB_VOXELS)):
        highest = np.maximum(
            np.maximum.accumulate(volume.read(box).ravel()).astype(np.int64), largest
        )
        if np.diff(highest, prepend=largest).max() > 1:
            return False
        largest = int(highest[-1])
    return True
