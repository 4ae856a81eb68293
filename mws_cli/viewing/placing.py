"""Put all layers in one world, also those that say little or nothing of their place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mws_cli.progress import Tell
from mws_cli.viewing.layers import Layer
from mws_cli.volumes.geometry import Geometry, spelled_unit


@dataclass(frozen=True)
class Axis:
    """A layer along one axis. Its voxel size and first corner are in nanometres if `has_unit`."""

    size: float
    corner: float
    count: int
    has_unit: bool

    @property
    def end(self) -> float:
        return self.corner + self.count * self.size


Place = dict[str, Axis]


@dataclass(frozen=True)
class _Stated:
    """What a file says of one axis. Without a size, the corner counts voxels."""

    layer: Layer
    count: int
    size: float | None
    corner: float | None
    nanometers: float | None  # In one of its units.


def place(layers: Sequence[Layer], warn: Tell) -> list[Place]:
    """Each layer's axes by name."""
    places: list[Place] = [{} for _ in layers]
    pixel = Axis(1, 0, 1, has_unit=False)
    for name in "xyz":
        having = [index for index, layer in enumerate(layers) if name in layer.axes]
        axes = _along([_stated(layers[index], name) for index in having], pixel)
        for index, axis in zip(having, axes, strict=True):
            places[index][name] = axis
        pixel = places[0]["x"]  # Sections of unknown thickness are as thick as a pixel is wide.
    images = [own for layer, own in zip(layers, places, strict=True) if not layer.is_labels]
    for layer, own in zip(layers, places, strict=True):
        if doubt := layer.view.geometry.doubt:
            warn(f"{layer.view.name} may be shown in the wrong place: {doubt}.")
        elif images and not any(_meet(own, image) for image in images):
            warn(f"{layer.view.name} lies outside every image. Check their origins.")
        elif _is_adrift(layer, layers):
            warn(
                f"{layer.view.name} has no voxel size or origin, and no other volume has its "
                "shape, so it may be shown in the wrong place. Give it both in its metadata."
            )
    return places


def _stated(layer: Layer, name: str) -> _Stated:
    geometry, index = layer.view.geometry, layer.axes.index(name)
    size, corner = (v[index] if v else None for v in (geometry.voxel_size, geometry.origin))
    unit, factor = geometry.units[index] if geometry.units else "", None
    if spelled_unit(unit):
        (factor,) = Geometry((1,), None, (unit,)).in_units(("nm",)).voxel_size or ()
    is_filler = size == 1 and not factor and any(geometry.units or ())
    if is_filler or not (geometry.is_measured and size and size > 0):
        size = factor = None
    return _Stated(layer, layer.shape[index], size, corner, factor)


def _along(stated: list[_Stated], pixel: Axis) -> list[Axis]:
    """What a layer lacks, it takes from one of its shape, or else from the first that has it."""
    sized = [each for each in stated if each.size]
    in_units = [each for each in sized if each.nanometers]

    def twin(own: _Stated, among: list[_Stated]) -> _Stated | None:
        return next((each for each in among if _is_alike(each.layer, own.layer)), None)

    def measured(own: _Stated) -> Axis:
        factor = own.nanometers or (_unit(own, in_units[0]) if in_units else 1)
        size, corner = (own.size or 1) * factor, (own.corner or 0) * factor
        return Axis(size, corner, own.count, bool(in_units) or pixel.has_unit)

    # Origins that count voxels start at the corner of a layer that states nothing.
    twins = (twin(each, sized) for each in stated if not (each.size or each.corner))
    if frame := next(filter(None, twins), None):
        grid = measured(frame)
    else:
        grid = replace(measured(sized[0]) if sized else pixel, corner=0)
    axes, floating = [], []
    for own in stated:
        lender = own if own.size else None if own.corner else twin(own, sized)
        shifted = replace(grid, corner=grid.corner + (own.corner or 0) * grid.size)
        axes.append(replace(measured(lender) if lender else shifted, count=own.count))
        floating.append((anchor := lender or frame) is None or anchor.corner is None)
    # Where a format puts the first voxel's centre at 0, the parts cut from it lie half a voxel
    # off 0. All that state no origin then do so too.
    half = next((measured(each).size / 2 for each in sized if _is_centred(each)), 0)
    is_cut = half and any(abs(axis.corner / half % 2 - 1) < 1e-3 for axis in axes)
    return [
        replace(axis, corner=axis.corner - half) if is_cut and moves else axis
        for axis, moves in zip(axes, floating, strict=True)
    ]


def _unit(own: _Stated, other: _Stated) -> float:
    """Bare numbers are in the other's unit, or in nanometres if that makes them more alike."""
    assert own.size and other.size and other.nanometers
    ratio = math.log(own.size) - math.log(other.size * other.nanometers)
    return min(other.nanometers, 1, key=lambda factor: abs(ratio + math.log(factor)))


def _is_centred(stated: _Stated) -> bool:
    return stated.corner is None and stated.layer.view.geometry.zero_is_centre


def _is_alike(first: Layer, second: Layer) -> bool:
    """An image is like a volume whose sections have its shape."""
    return all(a == b for a, b in zip(first.shape[::-1], second.shape[::-1], strict=False))


def _is_adrift(layer: Layer, layers: Sequence[Layer]) -> bool:
    """Whether nothing ties it to the others. One whose origin counts voxels was cut from it."""
    others = [other for other in layers if other is not layer]
    geometries = (other.view.geometry for other in others)
    is_frame = any(geometry.is_known and not geometry.is_measured for geometry in geometries)
    is_tied = layer.view.geometry.is_known or any(_is_alike(layer, other) for other in others)
    return bool(others) and not (is_frame or is_tied)


def _meet(first: Place, second: Place) -> bool:
    pairs = ((first[name], second[name]) for name in first.keys() & second.keys())
    return all(a.corner < b.end and b.corner < a.end for a, b in pairs)
