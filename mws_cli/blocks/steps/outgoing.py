"""The edges that start in a block's open fragments, found before its neighbours' are known.

Labels count the open fragments from 1, and then each voxel that lies within reach of the block.
"""

import math

import numpy as np

from mws_cli.blocks.plan import Plan
from mws_cli.blocks.steps.records import Fragments, pack_edges
from mws_cli.blocks.tiling import reach, shell
from mws_cli.core.grid import Grid
from mws_cli.core.ids import look_up
from mws_cli.volumes import Box
from mws_cli.volumes.boxes import extent, overlap, within


def outgoing_edges(
    plan: Plan,
    grid: Grid,
    frame: Box,
    core: Box,
    fragments: Fragments,
    volume: np.ndarray,
    deciding: Grid | None = None,
) -> dict[str, np.ndarray]:
    """Arrays to store, or none if the grid, which covers `frame`, ends within reach.

    The merge step goes by the edges of `deciding`, if that is given.
    """
    near, inner = plan.tiling.grown(core, reach(grid.parameters, plan.shape)), within(core, frame)
    if overlap(near, frame) != near:
        return {}
    found = {"voxel_edges": np.array(grid.count_edges(inner))}
    if not (count := int(fragments.is_open.sum())):
        return found
    labels = np.zeros(grid.shape, np.uint32)
    for box in shell(near, core):
        numbers = np.arange(math.prod(extent(box)), dtype=np.uint32) + np.uint32(count + 1)
        labels[within(box, frame)], count = numbers.reshape(extent(box)), count + len(numbers)
    labels[inner] = look_up(fragments.nodes, volume, np.empty_like(volume))
    found["edges"] = pack_edges((deciding or grid).strongest_edges(labels, inner))
    if plan.absorbs_small:
        labels[inner] = fragments.nodes[fragments.host][volume]
        found["joins"] = pack_edges(grid.strongest_edges(labels, inner, joining=True))
    return found
