"""OME-Zarr metadata: versions 0.4 (Zarr v2) and 0.5 (Zarr v3), and for reading 0.6."""

import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from mws_cli.text.wording import brief
from mws_cli.volumes.formats.n5_attributes import zarr_geometry
from mws_cli.volumes.formats.zarr.tree import Tree
from mws_cli.volumes.geometry import (
    Geometry,
    axes_from_attributes,
    axis_letters,
    copies_origin,
    spelled_unit,
)
from mws_cli.volumes.layout import Layout

VERSIONS = {2: "0.4", 3: "0.5"}
_STEPS = "coordinateTransformations"


def _name(system: Any) -> Any:
    """Of a coordinate system in this group. One elsewhere has a path."""
    return system.get("name") if isinstance(system, dict) and not system.get("path") else system


def _first_system(scale: dict[str, Any]) -> dict[str, Any]:
    """Version 0.6 names the axes in the coordinate system that the levels map to."""
    systems = scale.get("coordinateSystems") or [scale]
    name = _name((scale["datasets"][0].get(_STEPS) or [{}])[0].get("output"))
    return next((s for s in systems if s.get("name") == name), systems[0])


def axes_of(scale: dict[str, Any]) -> list[Any]:
    return _first_system(scale).get("axes") or []


def _flat(steps: Sequence[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for step in steps:
        yield from _flat(step["transformations"]) if step.get("type") == "sequence" else [step]


def _is_plain(step: dict[str, Any], rank: int) -> bool:
    numbers = step.get("scale") or step.get("translation") or ()
    return step.get("type") == "identity" or 0 < len(numbers) == rank


def _to_the_world(scale: dict[str, Any]) -> tuple[list[dict[str, Any]], list[Any]]:
    """The whole image's transforms, and the axes that they end in, with their units.

    In version 0.6 they join named coordinate systems, in any order. The first way on is taken.
    """
    steps, system = list(scale.get(_STEPS) or ()), _first_system(scale)
    if "coordinateSystems" not in scale or not any(step.get("input") for step in steps):
        return steps, axes_of(scale)
    taken, rank = list[dict[str, Any]](), len(axes_of(scale))
    left = [other for other in scale.get("coordinateSystems", ()) if other is not system]
    while ways := [
        (step, other)
        for step, other in product(steps, left)
        if [_name(step.get(end)) for end in ("input", "output")] == [system["name"], other["name"]]
    ]:
        step, other = ways[0]
        if len(other["axes"]) != rank or not all(_is_plain(s, rank) for s in _flat([step])):
            unread = next((s for s in _flat([step]) if not _is_plain(s, rank)), step)
            return [*taken, {"type": unread.get("type")}], system["axes"]
        taken.append(step)
        left.remove(system := other)
    return taken, system.get("axes") or []


def centred_geometry(scale: dict[str, Any], dataset: dict[str, Any]) -> Geometry | None:
    """A level's numbers as they are stored, for every axis: the origin is a voxel's centre."""
    shared, axes = _to_the_world(scale)
    if not (steps := list(_flat([*dataset.get(_STEPS, ()), *shared]))):
        return None
    size, origin, doubt = [1.0] * len(axes), [0.0] * len(axes), None
    for step in steps:
        if not _is_plain(step, len(axes)):
            doubt = f"its transformation of type {brief(step.get('type'))} is not understood"
            continue
        for axis, factor in enumerate(step.get("scale", ())):
            size[axis] *= factor
            origin[axis] *= factor
        for axis, shift in enumerate(step.get("translation", ())):
            origin[axis] += shift
    stated = {"offset": origin} if any("translation" in step for step in steps) else {}
    units = [axis.get("unit") if isinstance(axis, dict) else None for axis in axes]
    found = Geometry.from_attributes({"voxel_size": size, "units": units, **stated})
    return replace(found, doubt=doubt)


def _geometry(scale: dict[str, Any], dataset: dict[str, Any], axes: str) -> Geometry | None:
    """A level's geometry, by its corner.

    Where a writer left the levels at 0, they cover the same region, and so share their corner.
    """
    first = scale["datasets"][0]
    level, full = centred_geometry(scale, dataset), centred_geometry(scale, first)
    if not (level and level.voxel_size and full and full.voxel_size):
        return level
    is_measured = full.of_axes(axes, "".join(a for a in "zyx" if a in axes)).is_measured
    if dataset is first and not level.origin:
        return replace(level, zero_is_centre=is_measured)
    own = _flat([*dataset.get(_STEPS, ()), *first.get(_STEPS, ())])
    is_shifted = any(any(step.get("translation", ())) for step in own)
    shares = [f / s if s else 1 for f, s in zip(full.voxel_size, level.voxel_size, strict=True)]
    back = [is_shifted * (1 - share) + is_measured * share for share in shares]
    return level.moved([-b / 2 * (a in "zyx") for a, b in zip(axes, back, strict=False)])


def describe(
    tree: Tree, node: str, path: str, names: Any, ndim: int
) -> tuple[str | None, dict[str, Any], Geometry | None]:
    """An array's axes, attributes and geometry, with those of any image that it is a level of.

    `path` is its whole path, and `names` are its dimension names.
    """
    attributes = tree.attributes(node)
    axes = axis_letters(names, ndim) or axes_from_attributes(attributes, ndim)
    for depth in (1, 2):
        group = posixpath.join(node, *[".."] * depth)
        scale = tree.multiscale(group) or {"datasets": []}
        for dataset in scale["datasets"]:
            if dataset["path"].strip("/") == "/".join(path.split("/")[-depth:]):
                axes = axis_letters(axes_of(scale), ndim) or axes
                attributes = tree.attributes(group) | attributes
                if copies_origin(attributes) and (found := centred_geometry(scale, dataset)):
                    return axes, attributes, replace(found, is_copied=True)
                return axes, attributes, _geometry(scale, dataset, axes or "tczyx"[-ndim:])
    return axes, attributes, zarr_geometry(tree.attributes, node, posixpath.basename(path))


def _axes(layout: Layout) -> list[dict[str, str]]:
    spatial = layout.axes.replace("c", "")
    axes = [{"name": "c", "type": "channel"}] if "c" in layout.axes else []
    for name, unit in zip(spatial, layout.geometry.units or [""] * len(spatial), strict=True):
        spelled = spelled_unit(unit)
        axes.append({"name": name, "type": "space", **({"unit": spelled} if spelled else {})})
    return axes


def _dataset(layout: Layout, level: int, geometry: Geometry) -> dict[str, Any]:
    rank = len(layout.shape)
    size = ([1.0] * rank + list(geometry.voxel_size or ()))[-rank:]
    steps: list[dict[str, Any]] = [{"type": "scale", "scale": list(map(float, size))}]
    if geometry.origin:
        origin = ([0.0] * rank + list(map(float, geometry.origin)))[-rank:]
        steps.append({"type": "translation", "translation": origin})
    return {"path": str(level), "coordinateTransformations": steps}


def group_attributes(
    layout: Layout, zarr_format: int, levels: Sequence[Geometry], nested: bool
) -> dict[str, Any]:
    """The attributes of an image or label group. The levels are placed by their centres."""
    version = {"version": VERSIONS[zarr_format]}
    inner_version = version if zarr_format == 2 else {}
    scale = {
        **inner_version,
        "name": layout.kind,
        "axes": _axes(layout),
        "datasets": [_dataset(layout, level, geometry) for level, geometry in enumerate(levels)],
    }
    described: dict[str, Any] = {"multiscales": [scale]}
    if layout.kind == "labels":
        source = {"source": {"image": "../../"}} if nested else {}
        described["image-label"] = {**version, **source}
    return described if zarr_format == 2 else {"ome": {**version, **described}}


def with_label(attributes: dict[str, Any], name: str, zarr_format: int) -> dict[str, Any]:
    """The attributes of an image's `labels` group, with one more name in its list."""
    described = attributes if zarr_format == 2 else attributes.get("ome", {"version": VERSIONS[3]})
    described = {**described, "labels": list(dict.fromkeys([*described.get("labels", ()), name]))}
    return described if zarr_format == 2 else {**attributes, "ome": described}
