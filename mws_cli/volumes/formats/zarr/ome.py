"""OME-Zarr metadata: versions 0.4 (Zarr v2) and 0.5 (Zarr v3), and for reading 0.6."""

import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from mws_cli.text.wording import brief
from mws_cli.volumes.formats.zarr.tree import Tree
from mws_cli.volumes.geometry import Geometry, axes_from_attributes, axis_letters, spelled_unit
from mws_cli.volumes.layout import Layout

VERSIONS = {2: "0.4", 3: "0.5"}
_STEPS = "coordinateTransformations"


def axes_of(scale: dict[str, Any]) -> list[Any]:
    """Version 0.6 names the axes in the coordinate system that the levels map to."""
    systems = scale.get("coordinateSystems") or [scale]
    output = (scale["datasets"][0].get(_STEPS) or [{}])[0].get("output")
    name = output.get("name") if isinstance(output, dict) else output
    return next((s for s in systems if s.get("name") == name), systems[0]).get("axes") or []


def _flat(steps: Sequence[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for step in steps:
        yield from _flat(step["transformations"]) if step.get("type") == "sequence" else [step]


def geometry_of(scale: dict[str, Any], dataset: dict[str, Any]) -> Geometry | None:
    """A level's geometry, for every axis: its own transforms, then those of the whole image."""
    steps, axes = (
        list(_flat([*dataset.get(_STEPS, ()), *(scale.get(_STEPS) or ())])),
        axes_of(scale),
    )
    if not steps:
        return None
    size, origin, doubt = [1.0] * len(axes), [0.0] * len(axes), None
    for step in steps:
        factors, shifts = step.get("scale", ()), step.get("translation", ())
        if step.get("type") != "identity" and not 0 < len(factors or shifts) == len(axes):
            doubt = f"its transformation of type {brief(step.get('type'))} is not understood"
            continue
        for axis, factor in enumerate(factors):
            size[axis] *= factor
            origin[axis] *= factor
        for axis, shift in enumerate(shifts):
            origin[axis] += shift
    units = [axis.get("unit") if isinstance(axis, dict) else None for axis in axes]
    found = Geometry.from_attributes({"voxel_size": size, "offset": origin, "units": units})
    return replace(found, is_centred=True, doubt=doubt)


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
                return axes, tree.attributes(group) | attributes, geometry_of(scale, dataset)
    return axes, attributes, None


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
    """The attributes of an image or label group."""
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
