"""A layer as Neuroglancer's server asks for it: a piece of a plane, or an object's surface."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock
from types import SimpleNamespace

import numpy as np
from neuroglancer import CoordinateSpace, LocalVolume
from neuroglancer.chunks import encode_npz
from neuroglancer.local_volume import InvalidObjectIdForMesh

from mws_cli.errors import MwsError
from mws_cli.progress import Tell
from mws_cli.viewing.layers import Layer
from mws_cli.viewing.meshes import mesh_level, surface
from mws_cli.viewing.placing import Place
from mws_cli.viewing.shading import in_colour

MOST_VOXELS_ASKED = 1 << 24  # The page asks for 2^18 at a time.
_DRAWN_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32")


def _served_type(layer: Layer) -> np.dtype:
    dtype = layer.view.dtype
    if dtype.kind == "b":
        return np.dtype(np.uint8)
    if layer.is_labels:
        return dtype if dtype.kind == "u" else np.dtype(np.uint64)
    return dtype if dtype.name in _DRAWN_TYPES else np.dtype(np.float32)


class Source(LocalVolume):
    """Reads nothing ahead. It has a channel axis only if there are several channels.

    It offers coarser scales only as far as they are stored, since the page loads every coarser
    scale too, and to make one would read far beyond the screen.
    """

    def __init__(self, layer: Layer, place: Place, warn: Tell) -> None:
        self._layer, self._warn, self._meshing = layer, warn, Lock()
        self._type = _served_type(layer)
        channel = ["c^" if in_colour(layer) else "c'"] * (layer.channels > 1)
        axes = [place[name] for name in layer.axes]
        self.corner = [0.0] * len(channel) + [axis.corner / axis.size for axis in axes]
        super().__init__(
            SimpleNamespace(shape=layer.view.shape[1 - len(channel) :], dtype=self._type),
            CoordinateSpace(
                names=[*channel, *layer.axes],
                units=[""] * len(channel) + ["nm" * axis.has_unit for axis in axes],
                scales=[1] * len(channel) + [axis.size for axis in axes],
            ),
            "segmentation" if layer.is_labels else "image",
            downsampling="2d" if len(axes) == 3 else "3d",  # Both give pieces one voxel thick.
            max_downsampling=round(layer.levels[-1].factors[-1]) ** 2,
        )

    @contextmanager
    def _telling(self) -> Iterator[None]:
        """The page would leave a gap, and say nothing."""
        try:
            yield
        except (MwsError, MemoryError) as error:
            self._warn(str(error) or f"There is too little memory to show {self._layer.view.name}.")
            raise ValueError("Unreadable.") from error

    def get_encoded_subvolume(
        self, data_format: str, start: np.ndarray, end: np.ndarray, scale_key: str
    ) -> tuple[bytes, str]:
        """A `ValueError` is the server's way to refuse."""
        steps, layer = [int(step) for step in scale_key.split(",")], self._layer
        box = [slice(a, b) for a, b in zip(start.tolist(), end.tolist(), strict=True)]
        sides = zip(box, steps, self.shape, strict=True)
        if not (
            data_format == "npz"
            and all(step > 0 and side.start < side.stop <= -(-n // step) for side, step, n in sides)
            and math.prod(steps) <= 4 * self.max_downsampling
            and math.prod((end - start).tolist()) <= MOST_VOXELS_ASKED
        ):
            raise ValueError("Not a piece of this volume.")
        channels, rank = box[0] if layer.channels > 1 else slice(0, 1), len(layer.shape)
        level = [each for each in layer.levels if round(each.factors[-1]) <= max(steps[-2:])][-1]
        with self._telling(), np.errstate(over="ignore"):
            block = level.sample(channels, tuple(box[-rank:]), steps[-rank:], layer.is_labels)
            block = block.reshape(end - start).astype(self._type)
        return encode_npz(block), "application/octet-stream"

    def get_object_mesh(self, object_id: int) -> bytes:
        level = mesh_level(self._layer)
        with self._meshing, self._telling():  # One at a time bounds the memory.
            mesh = level and surface(level, object_id, self.dimensions.scales)
        if not mesh:
            raise InvalidObjectIdForMesh
        return mesh
