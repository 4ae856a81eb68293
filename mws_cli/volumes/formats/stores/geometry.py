"""The voxel size and origin of N5 and precomputed volumes, as attributes."""

import posixpath
from typing import Any

from mws_cli.volumes.formats.n5_attributes import of_level
from mws_cli.volumes.formats.zarr.tree import Tree


def n5_document(tree: Tree, node: str) -> dict[str, Any]:
    return tree.document(node, "attributes.json") or {}


def n5_attributes(tree: Tree, node: str) -> dict[str, Any]:
    group, name = posixpath.split(node)
    return of_level(
        n5_document(tree, node),
        name,
        lambda other: n5_document(tree, posixpath.join(group, other) if other else group),
    )


def precomputed_attributes(scale: dict[str, Any]) -> dict[str, Any]:
    size, corner = scale["resolution"][::-1], scale.get("voxel_offset", [0] * 3)[::-1]
    origin = [n * s for n, s in zip(corner, size, strict=True)]
    return {"axes": "czyx", "voxel_size": size, "offset": origin, "units": "nm"}
