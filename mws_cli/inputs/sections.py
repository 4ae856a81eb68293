"""Which sections hold any data, as seen in the boxes that are read anyway."""

from itertools import pairwise

import numpy as np

from mws_cli.options.declarations import Parameters
from mws_cli.options.offsets import shortest_in_plane
from mws_cli.volumes import Box


class Sections:
    """It watches one `channel`, the shortest in the plane. A stored 0 is `blank` there."""

    def __init__(self, parameters: Parameters) -> None:
        self.channel = shortest_in_plane(parameters.offsets)
        self.blank = 255 if parameters.map == "boundary" else 0
        self._filled: set[int] = set()

    def note(self, block: np.ndarray, box: Box) -> None:
        """Take in a box of the affinities. One row of a section mostly settles it."""
        if block.ndim < 4 or not box[0].start <= self.channel < box[0].stop:
            return
        values = block[self.channel - box[0].start]
        is_filled = (values[:, values.shape[1] // 2] != self.blank).any(axis=1)
        self._filled.update((np.flatnonzero(is_filled) + box[1].start).tolist())
        for z, section in enumerate(values, box[1].start):
            if z not in self._filled and (section != self.blank).any():
                self._filled.add(z)

    def gaps(self) -> list[range]:
        """The runs of blank sections between others."""
        return [range(a + 1, b) for a, b in pairwise(sorted(self._filled)) if b > a + 1]
