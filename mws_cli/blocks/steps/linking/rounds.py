"""Link one region as far as that is certain, and hand the rest to the next round.

A task stores the graph of its *open* clusters. For the way back it stores each cluster's first
voxel and seed, and `into`, the cluster that each node of its parts went into.
"""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.steps.linking.graphs import Graph, block_graph, earliest, joined
from mws_cli.blocks.steps.linking.survey import curve_of
from mws_cli.core.linkage import Linkage, mean_linkage

CLUSTER = np.dtype([("first", "<i8"), ("seed", "<u8")])


def parts_of(plan: Plan, step: str, region: int) -> list[tuple[str, int]]:
    """The tasks of the round before that a task continues. The first round has none."""
    steps = list(plan.rounds)
    if not (number := steps.index(step)):
        return []
    before = steps[number - 1]
    return [(before, part) for part in plan.rounds[before].meeting(plan.rounds[step].box(region))]


def _graphs(plan: Plan, step: str, region: int) -> Iterator[Graph]:
    if not (parts := parts_of(plan, step, region)):
        yield block_graph(plan, region)
    for before, part in parts:
        with Ledger(plan, before).read(part) as arrays:
            graph = Graph(*(arrays[field.name] for field in fields(Graph)))
        yield graph


def _handed_on(linkage: Linkage, goes_on: np.ndarray) -> np.ndarray:
    """The contacts between the clusters that go on. They move up in place, to spare a copy."""
    number, count = np.cumsum(goes_on) - 1, 0
    records = linkage.contacts.view(f"V{linkage.contacts.itemsize}")
    for part in np.array_split(linkage.contacts, 64):
        u, v = (linkage.roots[part[end]] for end in "uv")
        kept = np.flatnonzero((part["count"] != 0) & goes_on[u] & goes_on[v])
        part["u"], part["v"] = number[u], number[v]
        records[count : count + len(kept)] = part.view(records.dtype)[kept]
        count += len(kept)
    return linkage.contacts[:count]


def link_region(step: str, plan: Plan, index: int, threads: int) -> float:
    graph, nodes = joined(_graphs(plan, step, index))
    curve, tabled = curve_of(plan), bool(plan.request.merges)
    linkage = mean_linkage(
        graph.seed,
        graph.contacts,
        float(graph.unit),
        curve.threshold if curve else float(plan.request.options.agglomerate or 0),
        frozen=graph.home > list(plan.rounds).index(step),
        pairs=graph.pairs if tabled else None,
        moments=graph.moments if tabled else None,
    )
    is_root = linkage.roots == np.arange(len(graph.ids))
    cluster = (np.cumsum(is_root, dtype=np.uint32) - np.uint32(1))[linkage.roots]
    clusters = np.zeros(int(is_root.sum()), CLUSTER)
    clusters["first"] = earliest(graph.first, cluster, len(clusters))
    clusters["seed"][cluster[graph.seed != 0]] = graph.seed[graph.seed != 0]

    goes_on = linkage.frozen & is_root
    is_open, contacts = goes_on[is_root], _handed_on(linkage, goes_on)
    more: dict[str, Any] = {"moments": graph.moments, "pairs": graph.pairs}
    if linkage.pairs is not None:  # A contact that does not touch has no witness, and needs none.
        pairs = linkage.pairs.take(contacts["witness"], axis=0, mode="clip")
        more = {"moments": linkage.moments[goes_on], "pairs": pairs, "rows": linkage.rows()}
    Ledger(plan, step).commit(
        index,
        ids=graph.ids[goes_on],
        first=clusters["first"][is_open],
        seed=clusters["seed"][is_open],
        home=graph.home[goes_on],
        contacts=contacts,
        unit=graph.unit,
        **more,
        clusters=clusters,
        is_open=is_open,
        into=cluster[np.concatenate(nodes)],
        lengths=[len(own) for own in nodes],
    )
    return 0.0


def all_rows(plan: Plan) -> Iterator[np.ndarray]:
    """The ROW records of the table of merges, in no order."""
    for step in ("census", *plan.rounds):
        for task in range(plan.task_count(step)):
            with Ledger(plan, step).read(task) as arrays:
                rows = arrays["rows"]
            yield rows
