"""Ways in which people change a stored label volume."""

import numpy as np
import tifffile
import zarr


def _array(output):
    return zarr.open_array(f"{output}/0" if ".ome." in output else output, mode="r+")


def _rewritten(output, change):
    """A TIFF as a script saves it, with the description that it had."""
    with tifffile.TiffFile(output) as tiff:
        labels, description = tiff.asarray(), tiff.pages.first.description
    tifffile.imwrite(
        output, change(labels), description=description, metadata=None, compression="zlib"
    )


def _changed(output, change):
    if output.endswith(".tif"):
        _rewritten(output, change)
    else:
        _array(output)[:] = change(_array(output)[:])


def merge(output):
    _changed(output, lambda labels: np.where(labels == 3, 2, labels).astype(labels.dtype))


def paint_one_voxel(output):
    def paint(labels):
        labels[-1, -1, -1] = 1 + (labels[-1, -1, -1] == 1)
        return labels

    _changed(output, paint)


def erase(output):
    _changed(output, np.zeros_like)


def annotate(output):
    if output.endswith(".tif"):
        return paint_one_voxel(output)
    _array(output).attrs["proofread"] = True


EDITS = [merge, paint_one_voxel, erase, annotate]
