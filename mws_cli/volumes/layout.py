"""The description of an array that is about to be written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from mws_cli.errors import InputError
from mws_cli.version import __version__
from mws_cli.volumes.geometry import ORIGIN_KEY, Geometry

RECORD_FORMAT = 1
Kind = Literal["labels", "affinities", "image"]


@dataclass(frozen=True)
class Layout:
    """Shape, type and metadata of a new array.

    Labels and images are (Y, X) or (Z, Y, X); affinities have a channel axis in front, and
    offsets. `record` holds JSON values, such as the parameters. It is stored in the `mws`
    attribute together with `format`, `kind` and `version`, and read back as `Volume.record`.
    """

    shape: tuple[int, ...]
    dtype: Any
    kind: Kind = "labels"
    geometry: Geometry = field(default_factory=Geometry)
    offsets: Sequence[Sequence[int]] | None = None
    record: Mapping[str, Any] = field(default_factory=dict)
    chunks: tuple[int, ...] | None = None
    levels: int | None = None
    largest_id: int | None = None
    shards: tuple[int, ...] | None = None

    @property
    def axes(self) -> str:
        if self.kind == "affinities":
            return "c" + "zyx"[4 - len(self.shape) :]
        return "zyx"[3 - len(self.shape) :]

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        """What one file holds: `shards`, `chunks`, or else chunks of a few megabytes."""
        if given := self.shards or self.chunks:
            return given
        usual = {
            "yx": (1024, 1024),
            "zyx": (16, 256, 256),
            "cyx": (32, 256, 256),
            "czyx": (32, 4, 128, 128),
        }
        return tuple(map(min, usual[self.axes], self.shape))

    def for_funlib(self) -> "Layout":
        """For the formats that funlib reads."""
        return replace(self, geometry=self.geometry.in_whole_numbers())

    def attributes(self) -> dict[str, Any]:
        """The metadata, as JSON values under funlib's names."""
        attributes = {
            "axis_names": ["c^" if axis == "c" else axis for axis in self.axes],
            "types": ["channel" if axis == "c" else "space" for axis in self.axes],
            **self.geometry.attributes(),
        }
        if self.offsets is not None:
            attributes["offsets"] = [list(map(int, offset)) for offset in self.offsets]
        if self.largest_id is not None:
            attributes["maxId"] = self.largest_id  # Paintera numbers new labels from there.
        own = {"format": RECORD_FORMAT, "kind": self.kind, "version": __version__}
        own[ORIGIN_KEY] = "corner"
        return {**attributes, "mws": {**own, **self.record}}


def cast(block: np.ndarray, dtype: Any) -> np.ndarray:
    """A block in the output's type. Integers that do not fit are refused, never wrapped."""
    dtype = np.dtype(dtype)
    narrows = dtype.kind in "iu" and block.size and not np.can_cast(block.dtype, dtype)
    if narrows and (largest := int(block.max())) > np.iinfo(dtype).max:
        raise InputError(f"The label {largest:,} does not fit in {dtype}. Use a wider --dtype.")
    return block.astype(dtype, copy=False)
