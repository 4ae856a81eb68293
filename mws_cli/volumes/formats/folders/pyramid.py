"""The levels of an output: those of the OME-Zarr image around it, or as many as were asked for."""

import math
from dataclasses import dataclass
from typing import Any

from mws_cli.volumes.formats.folders.trees import tree_at
from mws_cli.volumes.formats.zarr import ome
from mws_cli.volumes.geometry import Geometry, axis_letters
from mws_cli.volumes.layout import Layout
from mws_cli.volumes.paths import Output


@dataclass(frozen=True)
class Level:
    shape: tuple[int, ...]
    geometry: Geometry


def image_around(output: Output) -> dict[str, Any] | None:
    """The multiscale of the OME-Zarr image, if the output is IMAGE/labels/NAME."""
    parent = output.file.absolute().parent
    is_labels = output.is_zarr and parent.name == "labels"
    return tree_at(output, parent.parent).multiscale() if is_labels else None


def is_ome(output: Output) -> bool:
    return output.format == "ome-zarr" or image_around(output) is not None


def image_levels(output: Output, axes: str) -> list[Level]:
    """The levels of the image around an output, along these axes. An absent one has no shape."""
    return [Level(level.shape, level.geometry.from_centre()) for level in _centred(output, axes)]


def _centred(output: Output, axes: str) -> list[Level]:
    image, tree = image_around(output), tree_at(output, output.file.absolute().parent.parent)
    levels = []
    for dataset in image["datasets"] if image else ():
        assert image
        node, named = dataset["path"], ome.axes_of(image)
        shape = (tree.document(node, "zarr.json") or tree.document(node, ".zarray") or {}).get(
            "shape", ()
        )
        stored = axis_letters(named, len(named)) or "tczyx"[-len(shape) :]
        sizes = dict(zip(stored, shape, strict=False))
        geometry = (ome.centred_geometry(image, dataset) or Geometry()).of_axes(stored, axes)
        levels.append(Level(tuple(sizes.get(axis, 1) for axis in axes if sizes), geometry))
    return levels


def levels_of(output: Output, layout: Layout) -> list[Level]:
    """The levels to write, placed by their first voxel's centre as OME-Zarr has it."""
    axes = layout.axes.replace("c", "")
    shape, own = layout.shape[-len(axes) :], layout.geometry.to_centre()
    size, zeros = own.voxel_size or (1.0,) * len(axes), (0.0,) * len(axes)
    image, levels = _centred(output, axes), [Level(shape, own)]
    for level in image[1:]:
        full, less = (g.voxel_size or size for g in (image[0].geometry, level.geometry))
        factors = [max(1.0, s / f) for s, f in zip(less, full, strict=True)]
        starts = zip(
            level.geometry.origin or zeros,
            image[0].geometry.origin or zeros,
            full,
            size,
            own.origin or zeros,
            strict=True,
        )
        origin = tuple(at + (theirs - first) / f * s for theirs, first, f, s, at in starts)
        geometry = Geometry(_times(size, factors), origin if any(origin) else None, own.units)
        is_alike = shape == image[0].shape and level.shape
        levels.append(Level(level.shape if is_alike else _shrunk(shape, factors), geometry))
    while not image and len(levels) < (layout.levels or 1):
        last = levels[-1].geometry.voxel_size or size
        # Sections are halved too, once the voxels are known to be about as wide as deep.
        factors = [
            1.0 + (axis != "z" or (own.is_known and s < 1.5 * min(last)))
            for axis, s in zip(axes, last, strict=True)
        ]
        finer = levels[-1].geometry
        centre = own.origin and finer.moved([(f - 1) / 2 for f in factors]).origin
        geometry = Geometry(_times(last, factors), centre, own.units)
        levels.append(Level(_shrunk(levels[-1].shape, factors), geometry))
    return levels


def halvings(output: Output, layout: Layout) -> list[list[int]]:
    """For each level, how many voxels of the full resolution one of its own spans on each axis."""
    ones = (1.0,) * len(layout.shape)
    sizes = [level.geometry.voxel_size or ones for level in levels_of(output, layout)]
    return [[round(s / full) for s, full in zip(size, sizes[0], strict=True)] for size in sizes]


def _times(size: tuple[float, ...], factors: list[float]) -> tuple[float, ...]:
    return tuple(s * f for s, f in zip(size, factors, strict=True))


def _shrunk(shape: tuple[int, ...], factors: list[float]) -> tuple[int, ...]:
    return tuple(math.ceil(n / f) for n, f in zip(shape, factors, strict=True))
