"""The surface of one object, made when it is asked for."""

import math

import numpy as np
from neuroglancer import CoordinateSpace, LocalVolume

from mws_cli.viewing.layers import Layer
from mws_cli.viewing.levels import Level
from mws_cli.volumes import pieces
from mws_cli.volumes.boxes import corner
from mws_cli.volumes.labels import read_ids

MOST_VOXELS = 1 << 28  # Each surface reads them all, and holds up to two bytes for each.
_TOLERANCE = 0.5  # Of simplifying the surface, as a sum of squared distances in voxels.


def mesh_level(layer: Layer) -> Level | None:
    """The finest level of 3D labels that is small enough."""
    if not (layer.is_labels and len(layer.shape) == 3 and layer.shape[0] > 1):
        return None
    return next((each for each in layer.levels if math.prod(each.view.shape) <= MOST_VOXELS), None)


def surface(level: Level, label: int, voxel_size: np.ndarray) -> bytes | None:
    """In Neuroglancer's form: the number of vertices, their places, and the triangles."""
    inside = np.zeros(level.view.shape, bool)
    for box in pieces(level.view):
        inside[box] = read_ids(level.view, box).astype(np.uint64) == label
    spans = [
        np.flatnonzero(inside.any(axis=others)) for others in ((0, 2, 3), (0, 1, 3), (0, 1, 2))
    ]
    if not spans[0].size:
        return None
    hull = tuple(slice(own[0], own[-1] + 1) for own in spans)
    alone = np.pad(inside[0][hull], 1).view(np.uint8)  # The margin closes it at the border.
    del inside
    voxels = CoordinateSpace(names=list("zyx"), units="", scales=[1, 1, 1])
    options = {"max_quadrics_error": _TOLERANCE}
    mesh = bytearray(LocalVolume(alone, voxels, mesh_options=options).get_object_mesh(1))
    vertices = np.frombuffer(mesh, "<f4", 3 * int.from_bytes(mesh[:4], "little"), 4).reshape(-1, 3)
    # Neuroglancer's vertices count from the centre of the margin's first voxel.
    vertices[:] = (vertices - 0.5 + corner(hull)) * level.factors * voxel_size
    return bytes(mesh)
