"""A stored array seen in c, z, y, x order, and cropped."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from mws_cli.errors import InputError
from mws_cli.volumes.base import Volume
from mws_cli.volumes.boxes import Box, extent, whole
from mws_cli.volumes.geometry import Geometry
from mws_cli.volumes.pieces import for_each

_MOST_HELD_BYTES = 8 << 20


def _geometry(source: Volume, stored: str, wanted: str) -> Geometry:
    """An image that is seen as one section keeps its place in the plane."""
    if (
        "z" in wanted
        and "z" not in stored
        and not source.geometry.of_axes(stored, wanted).voxel_size
    ):
        return source.geometry.of_axes(stored, "yx").stacked()
    return source.geometry.of_axes(stored, wanted)


class View(Volume):
    """`source`, whose axes are `stored`, with its axes in c, z, y, x order.

    Of an axis with any other letter, the index in `at` is taken, or else 0. A letter in `wanted`
    that the source lacks becomes an axis of length 1. `crop` is a box in the new order. Closing
    closes the source.
    """

    def __init__(
        self,
        source: Volume,
        stored: str,
        crop: Box | None = None,
        wanted: str | None = None,
        at: Mapping[str, int] | None = None,
    ) -> None:
        wanted = wanted or "".join(axis for axis in "czyx" if axis in stored)
        self.source, self.stored = source, stored
        self._wanted, self.at = wanted, dict(at or {})
        crop = crop or whole(self._pick(source.shape))
        corner = tuple(part.start for part in crop)
        spatial = wanted.replace("c", "")
        super().__init__(
            source.location,
            extent(crop),
            source.dtype,
            self._pick(source.chunks),
            wanted,
            source.attributes,
            _geometry(source, stored, spatial).shifted(corner[-len(spatial) :]),
        )
        self.chunk_origin = corner

    def _pick(self, sizes: tuple[int, ...]) -> list[int]:
        by_axis = dict(zip(self.stored, sizes, strict=True))
        return [by_axis.get(axis, 1) for axis in self._wanted]

    def cropped(self, crop: Box) -> "View":
        """A box of this view, sharing its open file."""
        return View(self.source, self.stored, self._in_source(crop), self._wanted, self.at)

    def _in_source(self, box: Box) -> Box:
        return tuple(
            slice(part.start + shift, part.stop + shift)
            for part, shift in zip(box, self.chunk_origin, strict=True)
        )

    def _as_stored(self, box: Box) -> Box:
        by_axis = {axis: slice(index, index + 1) for axis, index in self.at.items()}
        by_axis |= zip(self._wanted, self._in_source(box), strict=True)
        return tuple(by_axis.get(axis, slice(0, 1)) for axis in self.stored)

    def _as_wanted(self, block: np.ndarray) -> np.ndarray:
        order = sorted(range(block.ndim), key=lambda i: self._wanted.find(self.stored[i]))
        return block.transpose(order).reshape(self._pick(block.shape))

    def _read(self, box: Box) -> np.ndarray:
        return self._as_wanted(self.source.read(self._as_stored(box)))

    def read_ahead(self, boxes: Sequence[Box], threads: int) -> None:
        """Hold the chunks that these boxes meet, if they are few, so that they are decoded once."""
        source = self.source

        def hold(box: Box) -> None:
            sides = zip(self._as_stored(box), source.chunks, source.shape, strict=True)
            hull = tuple(
                slice(s.start // n * n, min(-(-s.stop // n) * n, size)) for s, n, size in sides
            )
            if math.prod(extent(hull)) * self.dtype.itemsize <= _MOST_HELD_BYTES:
                with suppress(InputError):  # It is for a real read to report.
                    source.at_hand.append((hull, source.read(hull)))

        for_each(hold, boxes, threads)

    def stored_chunks(self, box: Box | None = None) -> np.ndarray | None:
        stored = self.source.stored_chunks(self._as_stored(box or whole(self.shape)))
        return None if stored is None else self._as_wanted(stored)

    def other_paths(self) -> list[Path]:
        return self.source.other_paths()

    def close(self) -> None:
        self.source.close()
