"""Step 2: for each pair of open fragments, the first edge in processing order.

That one edge is all that matters: it either merges the pair or makes it mutually exclusive.
A block reports the edges that start in it, so it reads no affinities beyond its own.
"""

import math
import time

import numpy as np

from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.steps.loading import empty_grid, load_core
from mws_cli.blocks.steps.records import Fragments, face_name, unpack
from mws_cli.blocks.tiling import Shape, face, flat_in_volume, reach
from mws_cli.volumes import Box
from mws_cli.volumes.boxes import extent, overlap, within

# An end is a block's number and, in the low 32 bits, a place among that block's open fragments.
# `tie` orders edges of one priority: by channel, then by voxel in the whole volume.
EDGE = np.dtype([("u", "<u8"), ("v", "<u8"), ("priority", "<f8"), ("tie", "<u8"), ("repels", "?")])


def find_edges(plan: Plan, index: int, threads: int) -> float:
    """Run one task, and return the seconds that it spent on reading."""
    start, core = time.perf_counter(), plan.tiling.box(index)
    edges = joins = np.zeros(0, EDGE)
    with Ledger(plan, "fragments").read(index) as arrays:
        fragments, packed = Fragments.load(arrays), arrays.get("volume")
    if packed is None:  # The block is fully masked.
        Ledger(plan, "edges").commit(index, edges=edges, joins=joins, voxel_edges=0)
        return 0.0

    with plan.inputs(agglomerate=None, min_affinity=None) as inputs, inputs.naming():
        spans = reach(inputs.parameters, plan.shape)
        outer = plan.tiling.grown(core, spans)
        inner = within(core, outer)
        with empty_grid(inputs, outer) as grid:
            count, reading = grid.count_edges(inner), 0.0
            if fragments.is_open.any():
                load_core(grid, inputs, core, inner, threads)
                reading, volume = time.perf_counter() - start, unpack(packed, core)
                labels, ends = _surroundings(plan, index, fragments, outer, spans)
                labels[inner] = fragments.nodes[volume]
                edges = _in_volume(grid.strongest_edges(labels, inner), ends, outer, plan.shape)
                if plan.absorbs_small:
                    labels[inner] = fragments.nodes[fragments.host][volume]
                    found = grid.strongest_edges(labels, inner, joining=True)
                    joins = _in_volume(found, ends, outer, plan.shape)
    Ledger(plan, "edges").commit(index, edges=edges, joins=joins, voxel_edges=count)
    return reading


def _surroundings(
    plan: Plan, index: int, fragments: Fragments, outer: Box, spans: Shape
) -> tuple[np.ndarray, np.ndarray]:
    """Labels for the open fragments around a block, and for each label its end of an edge.

    The lowest labels are left for the block's own open fragments.
    """
    tiling, ledger = plan.tiling, Ledger(plan, "fragments")
    labels = np.zeros(extent(outer), np.uint32)
    ends = [np.zeros(1, np.uint64), _ends(index, int(fragments.is_open.sum()))]
    for other in tiling.meeting(outer):
        if other == index:
            continue
        name, slab = _facing_slab(tiling.box(other), tiling.box(index), spans)
        with ledger.read(other) as arrays:
            packed = arrays.get(name)
        if packed is not None:
            part = overlap(slab, outer)
            nodes = unpack(packed, slab)[within(part, slab)]
            labels[within(part, outer)] = np.where(nodes, nodes + (sum(map(len, ends)) - 1), 0)
            ends.append(_ends(other, int(nodes.max())))
    return labels, np.concatenate(ends)


def _ends(block: int, count: int) -> np.ndarray:
    return np.arange(count, dtype=np.uint64) + np.uint64(block << 32)


def _facing_slab(neighbour: Box, core: Box, spans: Shape) -> tuple[str, Box]:
    """The smallest of a neighbour's stored faces that holds all it has within reach of a block."""
    sides = [
        (a, theirs.start < ours.start)
        for a, (theirs, ours) in enumerate(zip(neighbour, core, strict=True))
        if theirs != ours
    ]
    slabs = [
        (face_name(axis, high), face(neighbour, axis, high, spans[axis])) for axis, high in sides
    ]
    return min(slabs, key=lambda slab: math.prod(extent(slab[1])))


def _in_volume(found: np.ndarray, ends: np.ndarray, outer: Box, shape: Shape) -> np.ndarray:
    """A grid's edges in the terms of the whole volume."""
    edges = np.zeros(len(found), EDGE)
    edges["u"], edges["v"] = ends[found["u"]], ends[found["v"]]
    edges["priority"], edges["repels"] = found["priority"], found["repels"]
    channels = found["channel"].astype(np.int64)
    edges["tie"] = channels * math.prod(shape) + flat_in_volume(found["voxel"], outer, shape)
    return edges
