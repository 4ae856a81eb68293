"""Seeds from a table of points, as a volume of which only the boxes that are read exist."""

import re
from pathlib import Path

import numpy as np

from mws_cli.volumes import Box, Volume
from mws_cli.volumes.boxes import corner, extent
from mws_cli.volumes.paths import Location


def is_table(path: str) -> bool:
    return bool(re.search(r"\.(csv|tsv|txt)(\.gz)?$", path, re.I))


class Points(Volume):
    """0, but for each point's ID in its voxel. `time` picks among the points of a series."""

    def __init__(self, path: str, shape: tuple[int, ...], time: int | None) -> None:
        from mws_cli.tables.points import read_points

        file = Path(path).expanduser()
        self._voxels, self._ids = read_points(file, shape, time)
        dtype = np.min_scalar_type(int(self._ids.max(initial=0)))
        super().__init__(Location("npy", file), shape, dtype, (1,) * len(shape))

    def _read(self, box: Box) -> np.ndarray:
        rows = slice(*np.searchsorted(self._voxels[0], [box[0].start, box[0].stop]))
        voxels, block = self._voxels[:, rows].T - corner(box), np.zeros(extent(box), self.dtype)
        inside = ((voxels >= 0) & (voxels < block.shape)).all(axis=1)
        block[*voxels[inside].T] = self._ids[rows][inside]
        return block
