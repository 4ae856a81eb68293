"""The first step of mean linkage: sum a block's edges for each pair of segments.

Sums are integers and ties go by an edge's place in the volume, so the result is that of a whole run
on the same segments.
"""

import math
import time
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.steps.loading import empty_grid, load_core
from mws_cli.blocks.steps.numbering import merged_block
from mws_cli.blocks.tiling import flat_in_volume, reach
from mws_cli.core.ids import compact, seeds_of, sizes_of
from mws_cli.core.linkage import CONTACT
from mws_cli.inputs.arrays import Inputs
from mws_cli.volumes import Box
from mws_cli.volumes.boxes import extent, overlap, relative, within


def segments_in(plan: Plan, inputs: Inputs, box: Box, blocks: Iterable[int]) -> np.ndarray:
    """A box of the labels that mean linkage starts from. It may be 0 outside the `blocks`."""
    if inputs.fragments:
        labels, keep = inputs.read_fragments(box), inputs.read_mask(box)
        return labels if keep is None else labels * keep
    labels = np.zeros(extent(box), np.uint64)
    for block in blocks:
        if found := merged_block(plan, block):
            (table, volume), core = found, plan.tiling.box(block)
            part = overlap(core, box)
            labels[within(part, box)] = table[volume[within(part, core)]]
    return labels


def _reached(plan: Plan, core: Box, outer: Box, offsets: Iterable[Sequence[int]]) -> set[int]:
    """The blocks in which a block's edges end: for three channels, 3 of its 26 neighbours."""
    blocks: set[int] = set()
    for offset in offsets:
        back = [0] * (len(core) - len(offset)) + [-step for step in offset]
        if min(extent(ends := overlap(relative(core, back), outer))) > 0:
            blocks.update(plan.tiling.meeting(ends))
    return blocks


def find_contacts(plan: Plan, index: int, threads: int) -> float:
    start, core = time.perf_counter(), plan.tiling.box(index)
    with plan.inputs(bias=None, noise=0.0) as inputs, inputs.naming():
        outer = plan.tiling.grown(core, reach(inputs.parameters, plan.shape))
        blocks = {index} | _reached(plan, core, outer, inputs.parameters.offsets)
        ids, _, labels = compact(segments_in(plan, inputs, outer, blocks))
        own, first, _ = compact(labels[inner := within(core, outer)])
        seeds = inputs.read_seeds(core)
        seed = (
            np.zeros(len(ids), np.uint64)
            if seeds is None
            else seeds_of(ids, labels[inner][seeds != 0], seeds[seeds != 0])
        )
        with empty_grid(inputs, outer) as grid:
            contacts, reading = np.zeros(0, CONTACT), 0.0
            if len(own) > 1:
                load_core(grid, inputs, core, inner, threads)
                reading, contacts = (
                    time.perf_counter() - start,
                    grid.contacts(labels, inner, threads),
                )
            unit, edges = grid.affinity_unit, grid.count_edges(inner)
    channel, voxel = np.divmod(contacts["first"].astype(np.int64), labels.size)
    contacts["first"] = channel * math.prod(plan.shape) + flat_in_volume(voxel, outer, plan.shape)
    firsts = np.full(len(ids), np.iinfo(np.int64).max)
    firsts[own[1:]] = flat_in_volume(first[1:], core, plan.shape)
    largest_seed = np.uint64(0 if seeds is None else seeds.max())
    arrays: dict[str, Any] = {"ids": ids, "first": firsts, "seed": seed, "contacts": contacts}
    if plan.request.options.agglomerate == "auto":
        arrays["sizes"] = sizes_of(labels[inner], len(ids) - 1)
    Ledger(plan, "contacts").commit(
        index, **arrays, count=len(contacts), unit=unit, edges=edges, largest_seed=largest_seed
    )
    return reading
