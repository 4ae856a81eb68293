"""Step 2: for each pair of open fragments, the first edge in processing order.

That one edge is all that matters: it either merges the pair or makes it mutually exclusive.
A block reports the edges that start in it. Step 1 has found them, unless its halo was shorter than
the offsets or the first release ran it. Only then is the block read again.
"""

import math
import time

import numpy as np

from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.sorting import places
from mws_cli.blocks.steps.loading import empty_grid, load_core
from mws_cli.blocks.steps.outgoing import outgoing_edges
from mws_cli.blocks.steps.records import Fragments, face_name, unpack, unpack_edges
from mws_cli.blocks.tiling import Shape, face, flat_in_volume, reach, shell
from mws_cli.core.ids import index_ids
from mws_cli.volumes import Box
from mws_cli.volumes.boxes import extent, overlap, within

# An end is a block's number and, in the low 32 bits, a place among that block's open fragments.
# `tie` orders edges of one priority: by channel, then by voxel in the whole volume.
EDGE = np.dtype([("u", "<u8"), ("v", "<u8"), ("priority", "<f8"), ("tie", "<u8"), ("repels", "?")])
_KINDS = ("edges", "joins")


def find_edges(plan: Plan, index: int, threads: int) -> float:
    """Run one task, and return the seconds that it spent on reading."""
    start, core, reading = time.perf_counter(), plan.tiling.box(index), 0.0
    with Ledger(plan, "fragments").read(index) as arrays:
        fragments, packed = Fragments.load(arrays), arrays.get("volume")
        found = {name: arrays[name] for name in ("voxel_edges", *_KINDS) if name in arrays}
    with plan.inputs(agglomerate=None, min_affinity=None) as inputs, inputs.naming():
        spans, frame = reach(inputs.parameters, plan.shape), plan.tiling.grown(core, plan.halo)
        if packed is not None and not found:  # With no volume, the block is fully masked.
            with empty_grid(inputs, frame := plan.tiling.grown(core, spans)) as grid:
                if fragments.is_open.any():
                    load_core(grid, inputs, core, within(core, frame), threads)
                    reading = time.perf_counter() - start
                found = outgoing_edges(plan, grid, frame, core, fragments, unpack(packed, core))
    results = dict.fromkeys(_KINDS, np.zeros(0, EDGE))
    if "edges" in found:
        nodes, ends = _surroundings(plan, index, fragments, spans)
        for kind in set(_KINDS) & set(found):
            first = _first_of_pairs(unpack_edges(found[kind]), nodes)
            results[kind] = _in_volume(first, ends, frame, plan.shape)
    Ledger(plan, "edges").commit(index, **results, voxel_edges=found.get("voxel_edges", 0))
    return reading


def _surroundings(
    plan: Plan, index: int, fragments: Fragments, spans: Shape
) -> tuple[np.ndarray, np.ndarray]:
    """For each label of `outgoing_edges` its open fragment or 0, and for those their ends."""
    tiling, ledger, count = plan.tiling, Ledger(plan, "fragments"), int(fragments.is_open.sum())
    near = tiling.grown(core := tiling.box(index), spans)
    labels = np.zeros(extent(near), np.uint32)
    ends = [np.zeros(1, np.uint64), places(index, count)]
    for other in tiling.meeting(near):
        if other == index:
            continue
        name, slab = _facing_slab(tiling.box(other), core, spans)
        with ledger.read(other) as arrays:
            packed = arrays.get(name)
        if packed is not None:
            part = overlap(slab, near)
            nodes = unpack(packed, slab)[within(part, slab)]
            labels[within(part, near)] = np.where(nodes, nodes + (sum(map(len, ends)) - 1), 0)
            ends.append(places(other, int(nodes.max())))
    around = (labels[within(box, near)].ravel() for box in shell(near, core))
    return np.concatenate([np.arange(count + 1, dtype=np.uint32), *around]), np.concatenate(ends)


def _first_of_pairs(edges: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """With `nodes[v]` for `v`, the first edge in processing order between each pair."""
    others = nodes[edges["v"]]
    pairs, pair = index_ids(edges["u"].astype(np.uint64) << np.uint64(32) | others)
    chosen = np.flatnonzero(others)
    for key in (-edges["priority"], edges["channel"], edges["voxel"]):
        least = np.full(len(pairs), np.inf)
        np.minimum.at(least, pair[chosen], key[chosen].astype(float))
        chosen = chosen[key[chosen] == least[pair[chosen]]]
    edges = edges[chosen]
    edges["v"] = others[chosen]
    return edges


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
