"""OME-Zarr metadata, versions 0.4 (Zarr v2) and 0.5 (Zarr v3)."""

from collections.abc import Sequence
from typing import Any

from mws_cli.volumes.geometry import Geometry, spelled_unit
from mws_cli.volumes.layout import Layout

VERSIONS = {2: "0.4", 3: "0.5"}


def geometry_of(scale: dict[str, Any], dataset: dict[str, Any]) -> Geometry | None:
    """A level's geometry, for every axis: its own transforms, then those of the whole image."""
    key = "coordinateTransformations"
    steps = [
        step for step in (*dataset.get(key, ()), *(scale.get(key) or ())) if "path" not in step
    ]
    axes = scale.get("axes") or ()
    if not steps or not axes:
        return None
    size, origin = [1.0] * len(axes), [0.0] * len(axes)
    for step in steps:
        for axis, factor in enumerate(step.get("scale", ())):
            size[axis] *= factor
            origin[axis] *= factor
        for axis, shift in enumerate(step.get("translation", ())):
            origin[axis] += shift
    units = [axis.get("unit") if isinstance(axis, dict) else None for axis in axes]
    return Geometry.from_attributes({"voxel_size": size, "offset": origin, "units": units})


def _axes(layout: Layout) -> list[dict[str, str]]:
    spatial = layout.axes.replace("c", "")
    axes = [{"name": "c", "type": "channel"}] if "c" in layout.axes else []
    for name, unit in zip(spatial, layout.geometry.units or [""] * len(spatial), strict=True):
        spelled = spelled_unit(unit)
        axes.append({"name": name, "type": "space", **({"unit": spelled} if spelled else {})})
    return axes


def _dataset(layout: Layout, level: int, factors: Sequence[float]) -> dict[str, Any]:
    rank, geometry = len(layout.shape), layout.geometry
    size = ([1.0] * rank + list(geometry.voxel_size or ()))[-rank:]
    steps: list[dict[str, Any]] = [
        {"type": "scale", "scale": [float(s * f) for s, f in zip(size, factors, strict=True)]}
    ]
    if geometry.origin:
        origin = ([0.0] * rank + list(map(float, geometry.origin)))[-rank:]
        steps.append({"type": "translation", "translation": origin})
    return {"path": str(level), "coordinateTransformations": steps}


def group_attributes(
    layout: Layout, zarr_format: int, levels: Sequence[Sequence[float]], nested: bool
) -> dict[str, Any]:
    """The attributes of an image or label group. `levels` are the downsampling factors."""
    version = {"version": VERSIONS[zarr_format]}
    inner_version = version if zarr_format == 2 else {}
    scale = {
        **inner_version,
        "name": layout.kind,
        "axes": _axes(layout),
        "datasets": [_dataset(layout, level, factors) for level, factors in enumerate(levels)],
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
