"""A grid with room around a block for the edges that start in it."""

import numpy as np

from mws_cli.blocks.tiling import shell
from mws_cli.core.grid import Grid
from mws_cli.inputs.arrays import Inputs
from mws_cli.volumes import Box, for_each, pieces, whole
from mws_cli.volumes.boxes import corner, extent


def empty_grid(inputs: Inputs, outer: Box) -> Grid:
    origin = np.add(inputs.resolved.origin, corner(outer)).tolist()
    return Grid(
        extent(outer), inputs.affinities.dtype, inputs.parameters, origin, inputs.read_mask(outer)
    )


def load_core(grid: Grid, inputs: Inputs, core: Box, inner: Box, threads: int) -> None:
    """Read the block into its place in the grid, and fill the rest with zeros."""
    channels = inputs.affinities.shape[0]
    view = inputs.affinities.cropped((slice(0, channels), *core))

    def load(piece: Box) -> None:
        place = np.add(corner(piece[1:]), corner(inner)).tolist()
        grid.load(view.read(piece), place, piece[0].start)

    with inputs.holding(core, threads):
        for_each(load, pieces(view), inputs.readers(threads))
    for box in shell(whole(grid.shape), inner):
        grid.load(np.broadcast_to(np.zeros(1, view.dtype), (channels, *extent(box))), corner(box))
