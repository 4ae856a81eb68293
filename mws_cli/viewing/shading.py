"""How an image is drawn: its channels' colours, and a contrast taken from a small sample."""

from typing import Any

import numpy as np

from mws_cli.options.offsets import shortest_in_plane
from mws_cli.viewing.layers import Layer
from mws_cli.volumes.boxes import box_at
from mws_cli.volumes.images import ends_in_colours

_COLOURS = ("red", "green", "blue")
_SIDE = 256
_WINDOWS = 3
_CLIPPED = 0.5  # Percent at each end, so that a few hot pixels do not darken the rest.


def in_colour(layer: Layer) -> bool:
    """Whether its channels are seen together. More are seen one at a time."""
    return layer.channels in (2, 3) or (layer.channels == 4 and ends_in_colours(layer.view.source))


def first_channel(layer: Layer) -> int:
    """Of affinities, the shortest edge within a section, which shows the outlines best."""
    try:
        offsets = layer.view.offsets
        return shortest_in_plane(offsets) if len(offsets) == layer.channels else 0
    except (TypeError, KeyError):
        return 0


def shading(layer: Layer) -> dict[str, Any]:
    """The layer's settings in Neuroglancer. No text of the user's enters the shader."""
    if not in_colour(layer):
        first = first_channel(layer)
        limits = _limits(_sample(layer, slice(first, first + 1)))
        return {"shaderControls": {"normalized": {"range": limits}}}
    sample = _sample(layer, slice(0, 3))
    names = _COLOURS[: len(sample)]
    is_photograph = ends_in_colours(layer.view.source)  # Its colours keep their balance.
    controls = [f"#uicontrol invlerp {name}(channel=[{c}])" for c, name in enumerate(names)]
    values = [f"{name}()" for name in (*names, "red")[:3]]  # Two are magenta and green.
    return {
        "shader": "\n".join([*controls, f"void main() {{ emitRGB(vec3({', '.join(values)})); }}"]),
        "shaderControls": {
            name: {"range": _limits(sample if is_photograph else own)}
            for name, own in zip(names, sample, strict=True)
        },
    }


def _sample(layer: Layer, channels: slice) -> np.ndarray:
    """A few windows along the diagonal, as a row for each channel."""
    sizes = [1] * (len(layer.shape) - 2) + [min(size, _SIDE) for size in layer.shape[-2:]]
    windows = []
    for index in range(_WINDOWS):
        room = zip(layer.shape, sizes, strict=True)
        corner = [(n - size) * (2 * index + 1) // (2 * _WINDOWS) for n, size in room]
        block = layer.view.read((channels, *box_at(corner, sizes)))
        windows.append(block.reshape(len(block), -1))
    return np.hstack(windows)


def _limits(sample: np.ndarray) -> list[float]:
    """The values that become black and white."""
    values = sample[np.abs(sample, dtype=np.float64) <= np.finfo(np.float32).max].astype(np.float64)
    low = high = 0.0
    for clipped in (_CLIPPED, 0) if values.size else ():
        low, high = np.percentile(values, [clipped, 100 - clipped], method="nearest").tolist()
        if low < high:
            return [low, high]
    return [min(low, 0), max(high, 0) if low else 255 if sample.dtype.kind in "iu" else 1]
