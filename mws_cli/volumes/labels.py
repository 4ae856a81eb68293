"""Read label volumes of any type as integer IDs, and any image as a stack of sections."""

import numpy as np

from mws_cli.errors import InputError
from mws_cli.volumes.base import Volume
from mws_cli.volumes.boxes import Box
from mws_cli.volumes.opening import open_spatial
from mws_cli.volumes.paths import PathLike
from mws_cli.volumes.view import View


def open_labels(path: PathLike) -> View:
    """Open labels as (Y, X) or (Z, Y, X). In a group, the labels that mws wrote come first."""
    return open_spatial(path, lambda volume: volume.record.get("kind") == "labels")


def as_stack(view: View) -> View:
    """An uncropped view as (Z, Y, X): a 2D image is one section."""
    return View(view.source, view.stored, wanted="zyx")


def read_ids(volume: Volume, box: Box | None = None) -> np.ndarray:
    """A box of labels as integers. Image editors often save them as floats."""
    block = volume.read(box)
    if block.dtype.kind != "f":
        return block.astype(np.uint8 if block.dtype.kind == "b" else volume.dtype, copy=False)
    with np.errstate(invalid="ignore"):
        ids = block.astype(np.int64)
    if (wrong := ids != block).any():
        raise InputError(
            f"{volume.name} is not a label volume: it holds {block[wrong][0]:g}, and labels are "
            "whole numbers. Check the order of the arguments."
        )
    return ids
