"""The voxel size as N5's tools state it: fastest axis first, and often once for a pyramid."""

import posixpath
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mws_cli.volumes.geometry import Geometry

_FASTEST_FIRST = ("resolution", "voxel_size", "offset", "units", "axes", "axis_names")
_SIZES = ("voxel_size", "resolution")
_OF_THE_VIEWER = ("pixelResolution", "downsamplingFactors", "scales")


def _plain(attributes: dict[str, Any]) -> dict[str, Any]:
    """With `resolution` and `units` in place of `pixelResolution`."""
    found = dict(attributes)
    if "resolution" not in found and (pixel := found.pop("pixelResolution", None)):
        pixel = pixel if isinstance(pixel, dict) else {"dimensions": pixel}
        found["resolution"] = pixel.get("dimensions", pixel)
        found["units"] = pixel.get("unit", found.get("units"))
    return found


def _size(attributes: dict[str, Any]) -> Any:
    return Geometry.from_attributes(attributes).voxel_size


def _factors(own: dict[str, Any], group: dict[str, Any], name: str) -> list[float] | None:
    """A level states its factors, or its group lists those of s0, s1 and so on."""
    factors, listed = own.get("downsamplingFactors"), group.get("downsamplingFactors")
    listed = listed or group.get("scales")
    if not factors and re.fullmatch(r"s[0-9]{1,3}", name) and isinstance(listed, list):
        factors = dict(enumerate(listed)).get(int(name[1:]))
    is_list = isinstance(factors, list) and all(isinstance(f, int | float) for f in factors)
    return factors if is_list else None


def of_level(
    stated: dict[str, Any], name: str, beside: Callable[[str], dict[str, Any]]
) -> dict[str, Any]:
    """As funlib's attributes. A level of a pyramid may leave its voxel size to the group or to s0.

    `beside` gives the attributes of a node in the same group, and for "" those of the group.
    """
    own, group = _plain(stated), _plain(beside(""))
    factors = _factors(own, group, name)
    if factors and name != "s0" and not _size(group):
        group |= _plain(beside("s0"))
    # A level's own size is that of the full resolution only if it is the same, or n5-viewer's.
    is_full = _size(own) in (None, _size(group)) if _size(group) else "pixelResolution" in stated
    is_level = name == "s0" or "downsamplingFactors" in own or (factors and is_full)
    keys = [key for key in _FASTEST_FIRST if is_level and not (key in _SIZES and _size(own))]
    found = {key: group[key] for key in keys if key in group} | own
    for key in _SIZES:
        if factors and is_full and _size({key: found.get(key)}):
            padded = [*factors, *[1] * len(found[key])]
            found[key] = [s * f for s, f in zip(found[key], padded, strict=False)]
    lists = (key for key in _FASTEST_FIRST if isinstance(found.get(key), list))
    return found | {key: found[key][::-1] for key in lists}


def zarr_geometry(read: Callable[[str], dict[str, Any]], node: str, name: str) -> Geometry:
    """N5's tools also write Zarr, and list their own attributes fastest axis first there too."""

    def of_viewer(*path: str) -> dict[str, Any]:
        found = read(posixpath.join(node, *filter(None, path)))
        return {key: found[key] for key in _OF_THE_VIEWER if key in found}

    attributes = read(node)
    if (own := Geometry.from_attributes(attributes)).voxel_size:
        return own
    theirs = Geometry.from_attributes(of_level(of_viewer(), name, lambda o: of_viewer("..", o)))
    if not theirs.voxel_size:
        return replace(own, doubt=own.doubt or theirs.doubt)
    return Geometry.from_attributes(attributes | theirs.attributes())
