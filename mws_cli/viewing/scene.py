"""What the page shows at first, as Neuroglancer's state."""

from collections.abc import Sequence
from typing import Any

from mws_cli.viewing.layers import Layer
from mws_cli.viewing.meshes import mesh_level
from mws_cli.viewing.placing import Axis, Place
from mws_cli.viewing.shading import first_channel, in_colour, shading
from mws_cli.viewing.source import Source

_PANEL = 640  # The pixels across that a laptop has for one panel.
_OBLIQUE = [-0.25, 0.25, 0.067, 0.933]  # A quaternion, from which depth shows in 3D.
_MOST_ACROSS = 2048  # Voxels of the coarsest level. A wider section opens with one for each pixel.


def scene(
    layers: Sequence[Layer], places: Sequence[Place], sources: Sequence[Source]
) -> dict[str, Any]:
    """Positions count the first layer's voxels. The view is centred on the last layer."""
    grid = {name: axis for place in reversed(places) for name, axis in place.items()}
    focus = {name: axis for place in places for name, axis in place.items()}
    names = [name for name in "xyz" if name in grid]
    finest = min(axis.size for axis in grid.values())  # Neuroglancer's measure of zoom.
    lengths = {name: axis.count * axis.size / finest for name, axis in focus.items()}
    coarsest = min(
        layer.levels[-1].factors[-1] * place["x"].size / finest
        for layer, place in zip(layers, places, strict=True)
    )
    across = max(lengths["x"], lengths["y"])
    return {
        "title": layers[-1].name,
        "dimensions": {name: [grid[name].size, "nm" * grid[name].has_unit] for name in names},
        "position": [_middle(focus[name]) / grid[name].size for name in names],
        "crossSectionScale": across / _PANEL if across <= _MOST_ACROSS * coarsest else coarsest,
        "projectionScale": 1.8 * max(lengths.values()),
        "projectionOrientation": _OBLIQUE,
        "layers": [_described(*each) for each in zip(layers, sources, strict=True)],
        # The planes across the sections would read a part of every section.
        "layout": "xy-3d" if any(map(mesh_level, layers)) else "xy",
        "showSlices": False,
        "showAxisLines": False,
    }


def _middle(axis: Axis) -> float:
    """The centre of the middle voxel."""
    return axis.corner + (axis.count // 2 + 0.5) * axis.size


def _described(layer: Layer, source: Source) -> dict[str, Any]:
    rank = len(source.corner)
    matrix = [[*(int(i == j) for j in range(rank)), at] for i, at in enumerate(source.corner)]
    described: dict[str, Any] = {
        "name": layer.name,
        "type": source.volume_type,
        "source": {
            "url": source,
            "transform": {"matrix": matrix, "outputDimensions": source.dimensions.to_json()},
            "subsources": {"meshes": mesh_level(layer) is not None},
        },
    }
    if layer.is_labels:
        return described | {"selectedAlpha": 0.4, "notSelectedAlpha": 0.15}
    if layer.channels > 1 and not in_colour(layer):
        described["localDimensions"] = {"c'": [1, ""]}
        described["localPosition"] = [first_channel(layer) + 0.5]
    return described | shading(layer) | {"opacity": 0.3}  # The lowest image is opaque.
