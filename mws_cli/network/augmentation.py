"""Test-time augmentation: the mean of the predictions for all eight flips and quarter turns.

Turning a prediction back is not enough, because its channels turn too. After turning back, the
channel of offset `o` holds the edges of another offset, `q`. If `q` is in the set, that is a
prediction for its channel. If `−q` is, it predicts the same edges, stored at their other ends, so
it is shifted by `q`. Otherwise it is of no use, and some channels average fewer than eight views.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from mws_cli.options.offsets import Offsets
from mws_cli.volumes.boxes import edge_ends


class View(NamedTuple):
    """Flip y, flip x, then swap the two."""

    flip_y: bool
    flip_x: bool
    swap: bool

    def apply(self, array: np.ndarray) -> np.ndarray:
        flipped = self._flip(array)
        return flipped.swapaxes(-1, -2) if self.swap else flipped

    def undo(self, array: np.ndarray) -> np.ndarray:
        return self._flip(array.swapaxes(-1, -2) if self.swap else array)

    def undo_offset(self, offset: tuple[int, ...]) -> tuple[int, ...]:
        """The step in the original image that appears as `offset` in this view."""
        y, x = offset[:-3:-1] if self.swap else offset[-2:]
        return (*offset[:-2], -y if self.flip_y else y, -x if self.flip_x else x)

    def _flip(self, array: np.ndarray) -> np.ndarray:
        return array[..., :: -1 if self.flip_y else 1, :: -1 if self.flip_x else 1]


VIEWS = tuple(View(*flags) for flags in product((False, True), repeat=3))


def average_views(
    predict: Callable[[np.ndarray], np.ndarray],
    image: np.ndarray,
    offsets: Offsets,
    views: tuple[View, ...] = VIEWS,
) -> np.ndarray:
    """Affinities (channels, Z, Y, X) of an image (..., Z, Y, X), with 0 on edges that leave it."""
    shape = image.shape[-3:]
    total = np.zeros((len(offsets), *shape), np.float32)
    counts = np.zeros(len(offsets), np.int64)
    for view in views:
        for channel, values in restore(predict(view.apply(image)), view, offsets):
            total[channel][edge_ends(shape, offsets[channel])[0]] += values
            counts[channel] += 1
    for channel, count in enumerate(counts.tolist()):
        total[channel] /= count
    return total


def restore(
    prediction: np.ndarray, view: View, offsets: Offsets
) -> Iterator[tuple[int, np.ndarray]]:
    """For each channel that a view's prediction covers, the values of the edges that exist."""
    sources = {view.undo_offset(offset): index for index, offset in enumerate(offsets)}
    turned = view.undo(prediction)
    for channel, offset in enumerate(offsets):
        starts, ends = edge_ends(turned.shape[1:], offset)
        opposite = tuple(-step for step in offset)
        if offset in sources:
            yield channel, turned[sources[offset]][starts]
        elif opposite in sources:
            yield channel, turned[sources[opposite]][ends]
