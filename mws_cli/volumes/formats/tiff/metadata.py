"""Axes, attributes and calibration of plain, ImageJ and OME TIFF files."""

import json
import math
import re
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import Any
from xml.etree import ElementTree

from mws_cli.volumes.geometry import Geometry, axis_letters, spelled_unit

_RGB = 2
_IMAGEJ_AXES = {"t": "frames", "z": "slices", "c": "channels"}
_RESOLUTION_UNITS = {3: "cm", 4: "mm", 5: "um"}  # Inches are a printing default, not a measure.


def colour_axis(series: Any) -> int | None:
    """The axis of a pixel's samples, if they are colours or interleaved channels.

    Unless told otherwise, tifffile stores a stack of 3 or 4 grey sections as planes of RGB.
    """
    page = series.keyframe
    if series.axes.endswith("S"):
        return int(series.ndim - 1)
    is_by_tifffile = series.kind == "shaped" or page.software.startswith("tifffile")
    is_planar = page.photometric == _RGB and page.shaped[0] > 1 and not is_by_tifffile
    return series.ndim - 3 if is_planar and series.axes.endswith(("SYX", "CYX")) else None


def part_axes(tiff: Any) -> list[str]:
    """If `bfconvert` split a stack into numbered files, the axes that this one's pages may have.

    Each file then describes the whole stack, and points to a next page at its own end.
    """
    page, described = tiff.pages.first, tiff.imagej_metadata or {}
    if not (page.software.startswith("OME Bio-Formats") and re.search("[0-9]", tiff.filename)):
        return []
    sizes = {axis: described.get(key, 1) for axis, key in _IMAGEJ_AXES.items()}
    sizes["c"] //= page.samplesperpixel
    long = [axis for axis, size in sizes.items() if size > 1]
    parts = (part for count in range(len(long)) for part in combinations(long, count))
    return ["".join(p) for p in parts if math.prod(sizes[a] for a in p) == len(tiff.pages)]


def axes_of(series: Any) -> str | None:
    """The axes, if someone named them, with the colours last.

    tifffile calls the last two Y and X whatever they are.
    """
    axes = series.axes
    if colour_axis(series) is not None:
        stack = axes[:-3]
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


def geometry_of(tiff: Any, index: int, attributes: dict[str, Any], axes: str | None) -> Geometry:
    """The geometry, from our own attributes, OME-XML, ImageJ or the tags."""
    own = Geometry.from_attributes(attributes)
    if own.voxel_size or own.origin:
        return own
    series = tiff.series[index]
    if series.kind == "ome":
        found = _ome(tiff.ome_metadata, index)
    else:
        found = Geometry.from_attributes(
            _imagej(tiff.imagej_metadata or attributes, series.keyframe)
        )
    # These are z, y and x, which must not pass for y, x and the channels.
    return found.of_axes("zyx", "yx") if axes == "yxc" else found


def _ome(xml: str, index: int) -> Geometry:
    images = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")
    pixels = images[index] if index < len(images) else ElementTree.Element("Pixels")
    if not any(f"PhysicalSize{axis}" in pixels.attrib for axis in "ZYX"):
        return Geometry()
    units = [
        pixels.get(f"PhysicalSize{axis}Unit", "µm") * (f"PhysicalSize{axis}" in pixels.attrib)
        for axis in "ZYX"
    ]
    sizes = [float(pixels.get(f"PhysicalSize{axis}", 1)) for axis in "ZYX"]
    found = Geometry.from_attributes({"voxel_size": sizes, "units": units})
    plane = next((p.attrib for p in pixels.findall("{*}Plane")), {})
    named = [plane.get(f"Position{axis}Unit", "") for axis in "ZYX"]
    if not all(map(spelled_unit, named[1:])):  # Such as the stage's "reference frame".
        return found
    starts = [float(plane.get(f"Position{axis}", 0)) for axis in "ZYX"]
    place = Geometry.from_attributes({"offset": starts, "units": named})
    return replace(found, origin=place.in_units(found.units).origin)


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
