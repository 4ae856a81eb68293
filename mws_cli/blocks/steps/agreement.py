"""The edges by which distance fragments are joined across the faces of blocks.

The merge step is a Mutex Watershed. It puts such fragments together again if an edge attracts
where its block saw one fragment on both sides, and repels, more strongly, where it saw two.
"""

import numpy as np

from mws_cli.core.grid import Grid
from mws_cli.options.declarations import Parameters
from mws_cli.volumes.boxes import edge_ends

_SAME = 200  # Of 255.


def agreement_grid(labels: np.ndarray, parameters: Parameters) -> Grid:
    """A grid with the attractive edges of `parameters`. The caller closes it."""
    roles = zip(parameters.offsets, parameters.attractive_channels, strict=True)
    offsets = tuple(offset for offset, attracts in roles if attracts)
    own = Parameters(offsets=offsets, bias=(-0.5,), per_slice=parameters.per_slice)
    grid, volume = Grid(labels.shape, np.uint8, own), labels.reshape(-1, *labels.shape[-2:])
    for channel, offset in enumerate(offsets):
        start, end = edge_ends(volume.shape, (0, *offset)[-3:])
        same = np.zeros(volume.shape, np.uint8)
        np.multiply(volume[start] == volume[end], np.uint8(_SAME), out=same[start])
        grid.load(same[np.newaxis], first_channel=channel)
    return grid
