"""What an array that is neither affinities nor a map looks like."""

from typing import Literal

import numpy as np

from mws_cli.volumes import Volume
from mws_cli.volumes.boxes import box_at

Appearance = Literal["labels", "a mask", "an image", "empty"]

_SIDE = 256
_PLANES = 5


def appearance(volume: Volume) -> Appearance:
    """Judged from the centres of a few planes along the two longest of the last three axes."""
    if volume.record.get("kind") in ("labels", "image"):
        return "labels" if volume.record["kind"] == "labels" else "an image"
    planes = _planes(volume)
    low, high = float(planes.min()), float(planes.max())
    if low == high:
        return "empty"
    is_whole = not (planes % 1).any()
    is_flat = is_whole and np.mean(planes[..., 1:] == planes[..., :-1]) > 0.6
    if is_flat and _has_few_values(planes) and not _is_graded(planes):
        return "a mask" if len(np.unique(planes)) == 2 else "labels"
    return "an image"


def _has_few_values(planes: np.ndarray) -> bool:
    """A dark or saturated image has flat areas too, but between them it changes at every step."""
    changes = planes[..., 1:] != planes[..., :-1]
    return bool(2 * (changes[..., 1:] & changes[..., :-1]).sum() < changes.sum())


def _is_graded(planes: np.ndarray) -> bool:
    """A smooth map in a few levels has flat areas too, but it goes from each level to the next."""
    values, ranks = np.unique(planes, return_inverse=True)
    steps = np.abs(np.diff(ranks.reshape(planes.shape)))
    return len(values) >= 8 and bool(np.count_nonzero(steps == 1) > 0.7 * np.count_nonzero(steps))


def _planes(volume: Volume) -> np.ndarray:
    shape = volume.shape
    plane = sorted(sorted(range(volume.ndim)[-3:], key=lambda axis: (shape[axis], axis))[-2:])
    planes = []
    for index in range(_PLANES):
        sizes = [min(n, _SIDE) if axis in plane else 1 for axis, n in enumerate(shape)]
        starts = [
            (n - size) * (2 * index + 1) // (2 * _PLANES)
            for n, size in zip(shape, sizes, strict=True)
        ]
        planes.append(volume.read(box_at(starts, sizes)).reshape([sizes[axis] for axis in plane]))
    return np.nan_to_num(np.array(planes, np.float64))
