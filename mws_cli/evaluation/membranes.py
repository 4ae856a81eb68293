"""Ground truth from a membrane map, as the ISBI 2012 challenge gives it."""

import numpy as np

from mws_cli.core.grid import Grid
from mws_cli.core.stages import segment_grid
from mws_cli.errors import InputError
from mws_cli.options.declarations import Parameters

_IN_PLANE = Parameters(offsets=((0, -1, 0), (0, 0, -1)))


def cells_between(membranes: np.ndarray, name: str = "The truth") -> np.ndarray:
    """Label the 4-connected non-zero regions of each section of (Z, Y, X). IDs are unique."""
    inside = membranes != 0
    values = membranes[inside]
    if values.size and values.min() != values.max():
        raise InputError(
            f"{name} is not a membrane map: besides 0 it holds values from {values.min()} to "
            f"{values.max()}. Leave out --membranes if these are labels, or else threshold it."
        )
    # With nothing to repel, the Mutex Watershed gives the connected components of its mask.
    with Grid(inside.shape, np.dtype(np.uint8), _IN_PLANE, mask=inside) as grid:
        grid.load(np.broadcast_to(np.uint8(255), (2, *inside.shape)))
        return segment_grid(
            grid,
        ).labels
