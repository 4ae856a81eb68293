"""Where the arrays lie that releases up to 0.2.0 wrote.

Those passed their input's origin on as it stood, so in any format it is the first voxel's centre
if the input's was, and otherwise its corner.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from mws_cli.errors import InputError
from mws_cli.volumes.base import Volume
from mws_cli.volumes.geometry import Geometry, spelled_unit

_LONGEST_CHAIN = 4  # Such as labels, from affinities, from labels.


def settled(volume: Volume, open_input: Callable[[Path], Volume], depth: int = 0) -> Geometry:
    """The geometry by its corner: on the grid of the recorded input, if that is still there."""
    axes = (volume.axes or "zyx").replace("c", "")
    own = replace(volume.geometry.of_axes(volume.axes or axes, axes), is_copied=False)
    if not (own.origin and own.is_measured):
        return own
    name = str(volume.record.get("input"))
    # A relative name most likely started above the array. An address is never asked.
    folders = () if volume.location.host else volume.path.absolute().parents
    for path in dict.fromkeys(folder / name for folder in folders if depth < _LONGEST_CHAIN):
        with suppress(InputError), open_input(path) as source:
            theirs = source.geometry
            if theirs.is_copied:
                theirs = settled(source, open_input, depth + 1)
            if found := _on_grid(own, theirs.of_axes(source.axes or "zyx", axes)):
                return found
            break
    units = volume.attributes.get("units")  # Those of OME-Zarr are spelled out.
    is_spelled = isinstance(units, list) and any(spelled_unit(str(u)) == u for u in units)
    return own.from_centre() if is_spelled or ".ome.zarr" in name.lower() else own


def _on_grid(own: Geometry, source: Geometry) -> Geometry | None:
    """The part of `source` whose first voxel has its corner or its centre at `own`'s origin."""
    source = source.in_units(own.units)
    if not (own.voxel_size and source.voxel_size and min(own.voxel_size) > 0):
        return None
    halves = 2 * np.subtract(own.origin or 0, source.origin or 0) / own.voxel_size
    is_alike = np.allclose(own.voxel_size, source.voxel_size, rtol=1e-6, atol=0)
    if not (is_alike and np.allclose(halves, halves.round(), rtol=0, atol=1e-3)):
        return None
    part = source.shifted((halves.round() // 2).tolist())
    return replace(own, origin=part.origin, zero_is_centre=part.zero_is_centre)
