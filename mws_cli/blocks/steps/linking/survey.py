"""The threshold of `--agglomerate auto`, from regions that are each linked to the end.

A volume with few enough contacts is one region, and gets the threshold of a whole run.
"""

from dataclasses import fields

import numpy as np

from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.steps.linking.graphs import block_graph, joined
from mws_cli.core.linkage import MERGE, all_merges
from mws_cli.core.threshold import Curve, choose_threshold, tally

MOST_CONTACTS = 2**22  # In a region, unless a block has more.


def choose_regions(plan: Plan, contacts: np.ndarray) -> np.ndarray:
    """Given each block's contacts: (round, region) for each task, spread over the volume."""
    for number, tiling in reversed(list(enumerate(plan.rounds.values()))):
        totals = np.bincount(plan.tiling.regions_of(np.arange(len(contacts)), tiling), contacts)
        if totals.max() <= MOST_CONTACTS or not number:
            break
    regions = np.flatnonzero(totals)
    count = min(len(regions), plan.task_count("survey"))
    chosen = regions[(2 * np.arange(count) + 1) * len(regions) // max(2 * count, 1)]
    return np.stack([np.full(count, number), chosen], axis=1)


def survey_region(plan: Plan, index: int, threads: int) -> float:
    with Ledger(plan, "census").read(0) as arrays:
        regions = arrays["regions"]
    sums = np.zeros(0, np.int64)
    if index < len(regions):
        number, region = regions[index].tolist()
        blocks = list(plan.tiling.meeting(list(plan.rounds.values())[number].box(region)))
        graph, nodes = joined(block_graph(plan, block) for block in blocks)
        sizes = np.zeros(len(graph.ids), np.int64)
        for block, own in zip(blocks, nodes, strict=True):
            with Ledger(plan, "contacts").read(block) as arrays:
                sizes[own] += arrays["sizes"]
        sums = tally(all_merges(graph.seed, graph.contacts, float(graph.unit), sizes))
    Ledger(plan, "survey").commit(index, bins=np.flatnonzero(sums), sums=sums[sums != 0])
    return 0.0


def find_threshold(plan: Plan, index: int, threads: int) -> float:
    sums = tally(np.zeros(0, MERGE))
    for task in range(plan.task_count("survey")):
        with Ledger(plan, "survey").read(task) as arrays:
            sums[arrays["bins"]] += arrays["sums"]
    curve = choose_threshold(sums, plan.request.options.boundary_level)
    Ledger(plan, "threshold").commit(index, **vars(curve))
    return 0.0


def curve_of(plan: Plan) -> Curve | None:
    """How the threshold was chosen, if it was left to the data."""
    if plan.request.options.agglomerate != "auto":
        return None
    with Ledger(plan, "threshold").read(0) as arrays:
        scores, heights, threshold, is_clear = (arrays[field.name] for field in fields(Curve))
    return Curve(scores, heights, float(threshold), bool(is_clear))
