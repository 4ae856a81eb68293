"""The voxel size and origin of N5 and precomputed volumes, as attributes."""

import math
import posixpath
from typing import Any

from mws_cli.volumes.formats.n5_attributes import of_level
from mws_cli.volumes.formats.zarr.tree import Tree
from mws_cli.volumes.geometry import Geometry

OWN_KEY = "mws_attributes"  # In the `info` of a layer that mws wrote: what a scale cannot say.


def n5_document(tree: Tree, node: str) -> dict[str, Any]:
    return tree.document(node, "attributes.json") or {}


def n5_attributes(tree: Tree, node: str) -> dict[str, Any]:
    group, name = posixpath.split(node)
    return of_level(
        n5_document(tree, node),
        name,
        lambda other: n5_document(tree, posixpath.join(group, other) if other else group),
    )


def precomputed_place(geometry: Geometry, rank: int) -> tuple[list[float], list[int]]:
    """The `resolution` in nanometres, and the nearest `voxel_offset`, both as x, y, z."""
    found = geometry.in_units(("nm",) * rank)
    size = [side if side > 0 else 1 for side in found.voxel_size or (1,) * rank]
    starts = zip(found.origin or (0,) * rank, size, strict=True)
    corner = [math.floor(start / side + 0.5 + 1e-6) for start, side in starts]
    return [*size[::-1], 1][:3], [*corner[::-1], 0][:3]


def precomputed_attributes(scale: dict[str, Any]) -> dict[str, Any]:
    size, corner = scale["resolution"][::-1], scale.get("voxel_offset", [0] * 3)[::-1]
    origin = [n * s for n, s in zip(corner, size, strict=True)]
    return {"axes": "czyx", "voxel_size": size, "offset": origin, "units": "nm"}
