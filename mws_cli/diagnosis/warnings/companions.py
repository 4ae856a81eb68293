"""Before a run: do the mask, the seeds or the truth lie where the volume does?"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mws_cli.diagnosis.concerns import Concern
from mws_cli.inputs.arrays import Inputs
from mws_cli.text.wording import shown
from mws_cli.volumes import View
from mws_cli.volumes.boxes import extent
from mws_cli.volumes.placement import Placed


def misplaced(volume: View, other: View) -> Iterator[Concern]:
    """Two arrays that are laid voxel on voxel, but say that they lie in different places."""
    if not (volume.source.geometry.is_known and other.source.geometry.is_known):
        return
    ours, theirs = volume.geometry, other.geometry.in_units(volume.geometry.units)
    size, their_size = (
        np.array(g.voxel_size or ours.voxel_size or theirs.voxel_size or 1) for g in (ours, theirs)
    )
    comparable = bool(ours.units) == bool(theirs.units)
    if comparable and not np.allclose(size, their_size, rtol=0.01, atol=0):
        fact = f"voxels of {_listed(their_size)}, not {_listed(size)}"
    elif (
        volume.source.geometry.origin
        and other.source.geometry.origin
        and ours.origin
        and theirs.origin
    ):
        with np.errstate(all="ignore"):
            shift = np.array(theirs.origin) / their_size - np.array(ours.origin) / size
        if not (np.abs(shift) > 0.51).any():
            return
        fact = f"its origin {_listed(shift)} voxels away"
    else:
        return
    yield Concern(
        "geometry",
        f"{other.name} is laid voxel on voxel over {volume.name}, but has {fact}. Crop or resample "
        "it to the same place, or correct its metadata.",
    )


def lost_geometry(views: Sequence[View]) -> Iterator[Concern]:
    """What an array says of its place that cannot be carried over, and gaps in a placed one."""
    for view in views:
        if doubt := view.geometry.doubt:
            yield Concern(
                "geometry",
                f"{view.name}: {doubt}, so the labels may be misplaced. Check it, or correct the "
                f"metadata.",
            )
        if isinstance(view.source, Placed) and extent(view.source.covered) != view.source.shape:
            share = math.prod(extent(view.source.covered)) / math.prod(view.source.shape)
            yield Concern(
                "geometry",
                f"By its voxel size and origin, {view.name} covers {math.floor(100 * share)}% of "
                f"the volume, and the rest counts as 0. Check its metadata, or use --roi.",
            )


def misfit_image(inputs: Inputs) -> Iterator[Concern]:
    """Labels that go into an OME-Zarr image of another shape."""
    image, full = inputs.image_level(), inputs.resolved.arrangement.spatial_shape
    if image and image.shape and image.shape not in (full, inputs.shape):
        yield Concern(
            "geometry",
            f"The image around {inputs.request.output} is {shown(image.shape)}, but the affinities "
            f"cover {shown(full)} voxels, so the labels may not lie on it. Check the output's "
            f"path, or write them beside the image.",
        )


def _listed(values: Any) -> str:
    return ",".join(f"{value:g}" for value in np.atleast_1d(values))
