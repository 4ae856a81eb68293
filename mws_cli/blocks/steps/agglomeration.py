"""Mean linkage in two steps: `contacts` for each block, and `linkage` on all that they found.

Sums are integers and ties go by an edge's place in the volume, so the result is that of a whole run
on the same segments. The second step holds every segment and every pair in contact.
"""

import math
import time
from collections import defaultdict
from dataclasses import fields
from typing import Any

import numpy as np

from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.steps.loading import empty_grid, load_core
from mws_cli.blocks.steps.merge import label_type
from mws_cli.blocks.steps.numbering import merged_block
from mws_cli.blocks.tiling import flat_in_volume, reach
from mws_cli.core.ids import compact, final_ids, seeds_of, sizes_of
from mws_cli.core.linkage import CONTACT
from mws_cli.core.stages import link
from mws_cli.core.threshold import Curve
from mws_cli.inputs.arrays import Inputs
from mws_cli.volumes import Box
from mws_cli.volumes.boxes import extent, overlap, within


def segments_in(plan: Plan, inputs: Inputs, box: Box) -> np.ndarray:
    """A box of the labels that mean linkage starts from."""
    if inputs.fragments:
        labels, keep = inputs.read_fragments(box), inputs.read_mask(box)
        return labels if keep is None else labels * keep
    labels = np.zeros(extent(box), np.uint64)
    for block in plan.tiling.meeting(box):
        if found := merged_block(plan, block):
            (table, volume), core = found, plan.tiling.box(block)
            part = overlap(core, box)
            labels[within(part, box)] = table[volume[within(part, core)]]
    return labels


def find_contacts(plan: Plan, index: int, threads: int) -> float:
    start, core = time.perf_counter(), plan.tiling.box(index)
    with plan.inputs(bias=None, noise=0.0) as inputs, inputs.naming():
        outer = plan.tiling.grown(core, reach(inputs.parameters, plan.shape))
        ids, _, labels = compact(segments_in(plan, inputs, outer))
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
        index, **arrays, unit=unit, edges=edges, largest_seed=largest_seed
    )
    return reading


def link_segments(plan: Plan, index: int, threads: int) -> float:
    parts: dict[str, list[np.ndarray]] = defaultdict(list)
    for block in range(len(plan.tiling)):
        with Ledger(plan, "contacts").read(block) as arrays:
            for name, array in arrays.items():
                parts[name].append(array)
    ids, place = np.unique(np.concatenate(parts["ids"]), return_inverse=True)
    first = np.full(len(ids), np.iinfo(np.int64).max)
    np.minimum.at(first, place, np.concatenate(parts["first"]))
    first[0] = -1
    order = np.argsort(first)
    node = np.argsort(order).astype(np.uint32)  # of each ID, in order of first appearance
    met = np.concatenate(parts["seed"])
    seed = seeds_of(ids[order], node[place][met != 0], met[met != 0])
    contacts = np.concatenate(parts["contacts"], dtype=CONTACT)
    starts = np.cumsum([0, *map(len, parts["ids"][:-1])]).repeat(
        list(map(len, parts.pop("contacts")))
    )
    for end in "uv":
        contacts[end] = node[place[starts + contacts[end]]]

    def sizes() -> np.ndarray:
        return np.bincount(node[place], np.concatenate(parts["sizes"]), len(ids))

    roots, curve = link(seed, contacts, float(parts["unit"][0]), plan.request.options, sizes)
    table, count = final_ids(seed, roots, int(max(parts["largest_seed"])))
    summary: dict[str, Any] = {
        "dtype": label_type(plan, int(table.max())),
        "segments": count,
        "largest_id": table.max(),
        "edges": sum(parts["edges"]),
    }
    if curve:
        summary |= {f"curve_{name}": value for name, value in vars(curve).items()}
    Ledger(plan, "linkage").commit(
        index, ids=ids, labels=table[node], contacts=len(contacts), **summary
    )
    return 0.0


def curve_of(plan: Plan) -> Curve | None:
    """How the threshold was chosen, if it was left to the data."""
    if plan.request.options.agglomerate != "auto":
        return None
    with Ledger(plan, "linkage").read(0) as arrays:
        scores, heights, threshold, is_clear = (arrays[f"curve_{f.name}"] for f in fields(Curve))
    return Curve(scores, heights, float(threshold), bool(is_clear))


def linked(plan: Plan, ids: np.ndarray) -> np.ndarray:
    """The final labels of some of the segments."""
    with Ledger(plan, "linkage").read(0) as arrays:
        return arrays["labels"][np.searchsorted(arrays["ids"], ids)]
