"""Each object's size, box, centroid and intensities, as named columns."""

import math
import re

import numpy as np

from mws_cli.core.native import OnProgress
from mws_cli.core.objects import objects_in
from mws_cli.labels.tally import Tally, tally_volumes
from mws_cli.volumes import Geometry, View, Volume
from mws_cli.volumes.geometry import short_unit
from mws_cli.volumes.labels import as_stack

Columns = dict[str, np.ndarray]

COLUMN_NAME = re.compile(
    r"id|voxels|touches_border|[zyx]_(min|max|centroid(_\w+)?)|volume_\w+3|area_\w+2"
    r"|(mean|min|max)_intensity(_\d+)?"
)


def measures(
    labels: View, image: Volume | None, geometry: Geometry, threads: int, progress: OnProgress
) -> Columns:
    """A row for each label but 0. The image is (C, Z, Y, X), and the geometry has z, y and x."""
    stack, axes = as_stack(labels), "zyx"[3 - labels.ndim :]
    volumes = [stack, image] if image else [stack]
    tally = tally_volumes(volumes, _count, threads, progress)
    voxels = tally.column("voxels")
    columns = {"id": tally.ids, "voxels": voxels}
    columns |= {name: tally.column(name) for a in axes for name in (f"{a}_min", f"{a}_max")}
    columns |= {f"{axis}_centroid": tally.column(f"{axis}_sum") / voxels for axis in axes}
    touches = [
        (columns[f"{axis}_min"] == 0) | (columns[f"{axis}_max"] == size)
        for axis, size in zip(axes, labels.shape, strict=True)
    ]
    columns["touches_border"] = np.any(touches, axis=0).astype(np.uint8)
    columns |= _in_the_world(columns, geometry, axes)
    for kind in ("mean", "min", "max") if image else ():
        for channel in range(channels := volumes[1].shape[0]):
            values = tally.column(f"{kind}_{channel}")
            name = f"{kind}_intensity_{channel}" if channels > 1 else f"{kind}_intensity"
            columns[name] = values / voxels if kind == "mean" else values
    return columns


def _count(corner: np.ndarray, block: np.ndarray, image: np.ndarray | None = None) -> Tally:
    """Sums are float64: exact up to 2⁵³, and they never overflow."""
    found = objects_in(block, image)
    objects, voxels = found["object"], found["object"]["voxels"].copy()
    columns: dict[str, tuple[np.ufunc, np.ndarray]] = {"voxels": (np.add, voxels)}
    for axis, (name, shift) in enumerate(zip("zyx", corner, strict=True)):
        columns[f"{name}_min"] = np.minimum, objects["begin"][:, axis] + shift
        columns[f"{name}_max"] = np.maximum, objects["end"][:, axis] + shift
        columns[f"{name}_sum"] = np.add, objects["sums"][:, axis] + voxels * float(shift)
    for channel, values in enumerate(found["intensities"].T):
        is_whole = image is not None and image.dtype.kind != "f" and image.itemsize < 8
        extremes = np.int64 if is_whole else np.float64
        columns[f"mean_{channel}"] = np.add, values["sum"].copy()
        columns[f"min_{channel}"] = np.minimum, values["least"].astype(extremes)
        columns[f"max_{channel}"] = np.maximum, values["most"].astype(extremes)
    ids = objects["id"].astype(block.dtype)  # A negative label gets its sign back.
    return Tally(ids.astype(np.uint64 if ids.dtype == np.uint64 else np.int64), columns)


def _in_the_world(columns: Columns, geometry: Geometry, axes: str) -> Columns:
    """In the unit of x. An axis in none or another, as in a stack of sections, is left out."""
    if not (geometry.is_measured and geometry.voxel_size):
        return {}
    geometry = geometry.in_units(geometry.units and geometry.units[-1:] * 3)
    sizes, units = geometry.voxel_size or (), geometry.units or ("",) * 3
    unit = re.sub(r"\W", "", short_unit(units[-1]), flags=re.ASCII) or "unit"
    to_centre = 0 if geometry.zero_is_centre and not geometry.origin else 0.5
    found = {}
    for axis, size, start, own in zip(
        "zyx", sizes, geometry.origin or (0,) * 3, units, strict=True
    ):
        if axis in axes and own == units[-1]:
            centroid = start + (columns[f"{axis}_centroid"] + to_centre) * size
            found[f"{axis}_centroid_{unit}"] = centroid
    if len(found) < len(axes):
        return found
    name = f"volume_{unit}3" if len(axes) == 3 else f"area_{unit}2"
    return {name: columns["voxels"] * abs(float(math.prod(sizes[-len(axes) :]))), **found}
