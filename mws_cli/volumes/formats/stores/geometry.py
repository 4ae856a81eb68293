"""The voxel size and origin of N5 and precomputed volumes, as attributes."""

import posixpath
from typing import Any

from mws_cli.volumes.formats.zarr.tree import Tree

_FASTEST_FIRST = ("resolution", "voxel_size", "offset", "units", "axes", "axis_names")


def n5_document(tree: Tree, node: str) -> dict[str, Any]:
    return tree.document(node, "attributes.json") or {}


def n5_attributes(tree: Tree, node: str) -> dict[str, Any]:
    """As funlib's attributes. A level of a pyramid may leave its voxel size to the group."""
    own, group = n5_document(tree, node), n5_document(tree, posixpath.dirname(node))
    is_level = posixpath.basename(node) == "s0" or "downsamplingFactors" in own
    inherited = {
        k: group[k] for k in (*_FASTEST_FIRST, "pixelResolution") if is_level and k in group
    }
    found = inherited | own
    if "resolution" not in own and (pixel := found.pop("pixelResolution", None)):
        pixel = pixel if isinstance(pixel, dict) else {"dimensions": pixel}
        found |= {"resolution": pixel.get("dimensions"), "units": pixel.get("unit")}
    factors = own.get("downsamplingFactors")
    if factors and "resolution" not in own and isinstance(found.get("resolution"), list):
        found["resolution"] = [s * f for s, f in zip(found["resolution"], factors, strict=False)]
    lists = (key for key in _FASTEST_FIRST if isinstance(found.get(key), list))
    return found | {key: found[key][::-1] for key in lists}


def precomputed_attributes(scale: dict[str, Any]) -> dict[str, Any]:
    size, corner = scale["resolution"][::-1], scale.get("voxel_offset", [0] * 3)[::-1]
    origin = [n * s for n, s in zip(corner, size, strict=True)]
    return {"axes": "czyx", "voxel_size": size, "offset": origin, "units": "nm"}
