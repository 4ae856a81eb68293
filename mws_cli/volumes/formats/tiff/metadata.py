"""Axes, attributes and calibration of plain, ImageJ and OME TIFF files."""

import json
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

from mws_cli.volumes.geometry import Geometry, axis_letters

_RGB = 2
_RESOLUTION_UNITS = {3: "cm", 4: "mm", 5: "um"}  # Inches are a printing default, not a measure.


def colour_axis(series: Any) -> int | None:
    """The axis of a pixel's samples, if they are colours or interleaved channels.

    Unless told otherwise, tifffile stores a stack of 3 or 4 grey sections as planes of RGB.
    """
    page = series.keyframe
    is_planar_colour = page.photometric == _RGB and not (
        series.kind == "shaped" or page.software.startswith("tifffile")
    )
    if series.axes.endswith("S") or ("S" in series.axes and is_planar_colour):
        return int(series.axes.index("S"))
    return None


def axes_of(series: Any) -> str | None:
    """The axes, if someone named them, with the colours last.

    tifffile calls the last two Y and X whatever they are.
    """
    axes = series.axes
    if colour_axis(series) is not None:
        stack = axes.replace("S", "")[:-2]
        depth = "Z" if "Z" in stack else stack.replace("T", "")[-1:]
        named = "".join("Z" if at == stack.rfind(depth) else "T" for at in range(len(stack)))
        return axis_letters(named + "YXC", len(axes))
    if not set(axes) & set("CZT"):
        return None
    return axis_letters(axes if "C" in axes else axes.replace("S", "C"), len(axes))


def attributes_of(tiff: Any, index: int) -> dict[str, Any]:
    """What tifffile's `metadata=` stored, as JSON or as lines of a description."""
    if tiff.series[index].kind == "shaped":
        return dict(tiff.shaped_metadata[index])
    if tiff.series[index].kind == "ome":
        texts = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image/{*}Description")
        with suppress(ValueError, TypeError, IndexError):
            return dict(json.loads(texts[index].text or ""))
    found = tiff.imagej_metadata or {}
    return {key: found[key] for key in ("offsets", "neighborhood") if key in found}


def geometry_of(tiff: Any, index: int, attributes: dict[str, Any]) -> Geometry:
    """The geometry in z, y, x order, from our own attributes, OME-XML, ImageJ or the tags."""
    own = Geometry.from_attributes(attributes)
    if own.voxel_size or own.origin:
        return own
    series = tiff.series[index]
    if series.kind == "ome":
        found = _ome(tiff.ome_metadata, index)
    else:
        found = _imagej(tiff.imagej_metadata or attributes, series.keyframe)
    geometry = Geometry.from_attributes(found)
    return geometry.of_axes("zyx", "yx") if axes_of(series) == "yxc" else geometry


def _ome(xml: str, index: int) -> dict[str, Any]:
    images = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")
    pixels = images[index] if index < len(images) else ElementTree.Element("Pixels")
    if not any(f"PhysicalSize{axis}" in pixels.attrib for axis in "ZYX"):
        return {}
    units = [
        pixels.get(f"PhysicalSize{axis}Unit", "µm") * (f"PhysicalSize{axis}" in pixels.attrib)
        for axis in "ZYX"
    ]
    found = {
        "voxel_size": [float(pixels.get(f"PhysicalSize{axis}", 1)) for axis in "ZYX"],
        "units": units,
    }
    plane = pixels.find("{*}Plane")
    if plane is not None and [plane.get(f"Position{axis}Unit") for axis in "YX"] == units[1:]:
        found["offset"] = [float(plane.get(f"Position{axis}", 0)) for axis in "ZYX"]
    return found


def _imagej(described: dict[str, Any], page: Any) -> dict[str, Any]:
    unit = described.get("unit") or _RESOLUTION_UNITS.get(page.resolutionunit)
    if not unit and "spacing" not in described:
        return {}
    spacing = described.get("spacing", 1)
    across = [float(f"{1 / (value or 1):.9g}") for value in page.resolution[::-1]]
    size = [spacing if isinstance(spacing, int | float) else 1, *across]
    found: dict[str, Any] = {"voxel_size": size}
    if unit and unit not in ("pixel", "pixels"):
        units = [
            described.get("zunit", unit if {"unit", "spacing"} & set(described) else ""),
            described.get("yunit", unit),
            unit,
        ]
        found["units"] = [str(name).replace("\\u00B5", "µ") for name in units]
    if any(f"{axis}origin" in described for axis in "zyx"):
        origins = [float(described.get(f"{axis}origin", 0)) for axis in "zyx"]
        found["offset"] = [-origin * step for origin, step in zip(origins, size, strict=True)]
    return found
