"""The `linkage` step: number the clusters in order of first appearance, without holding them all.

From the last round back to the blocks, each segment learns its cluster's first voxel. Sorting by
that gives the numbers, and sorting back gives each block the labels of its own segments.
"""

from collections.abc import Iterator

import numpy as np

from mws_cli.blocks.ledger import PARTS, Ledger, was_linked_at_once
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.sorting import by_block, in_order, places
from mws_cli.blocks.steps.linking.graphs import BACKGROUND
from mws_cli.blocks.steps.linking.rounds import CLUSTER, parts_of
from mws_cli.blocks.steps.merge import label_type

# `label` starts as the cluster's seed.
_SEGMENT = np.dtype([("first", "<i8"), ("place", "<u8"), ("label", "<u8")])
_LABEL = np.dtype([("place", "<u8"), ("label", "<u8")])


def number_clusters(plan: Plan, index: int, threads: int) -> float:
    with Ledger(plan, "census").read(0) as arrays:
        census = {key: int(arrays[key]) for key in ("seeds", "largest_seed", "edges", "contacts")}
    unseeded = largest = 0

    def labels() -> Iterator[np.ndarray]:
        nonlocal unseeded
        segments, last = _segments(plan, list(plan.rounds)[-1], 0, np.zeros(0, CLUSTER)), BACKGROUND
        for piece in in_order(segments, ["first", "place"], plan.results):
            first, own = piece["first"], piece[["place", "label"]].astype(_LABEL)
            numbers = np.cumsum(np.diff(first, prepend=last) != 0, dtype=np.uint64)
            before = np.uint64((census["largest_seed"] + unseeded) % 2**64)
            np.add(numbers, before, out=own["label"], where=first != BACKGROUND)
            unseeded, last = unseeded + int(numbers[-1]), first[-1]
            yield own

    for block, own in enumerate(by_block(labels(), _LABEL, len(plan.tiling), plan.results)):
        Ledger(plan, f"linkage{PARTS}").commit(block, labels=own["label"])
        largest = max(largest, int(own["label"].max()))
    largest = census["largest_seed"] + unseeded if unseeded else largest
    Ledger(plan, "linkage").commit(
        index,
        contacts=census["contacts"],
        dtype=label_type(plan, largest),
        segments=unseeded + census["seeds"],
        largest_id=np.uint64(largest),
        edges=census["edges"],
    )
    return 0.0


def _segments(plan: Plan, step: str, region: int, outcome: np.ndarray) -> Iterator[np.ndarray]:
    """The segments of each block in a region, given what became of the region's open clusters."""
    with Ledger(plan, step).read(region) as arrays:
        clusters, lengths = arrays["clusters"], arrays["lengths"]
        clusters[arrays["is_open"]] = outcome
        clusters = clusters.take(arrays["into"])
    if parts := parts_of(plan, step, region):
        for part, own in zip(parts, np.split(clusters, lengths.cumsum()[:-1]), strict=True):
            yield from _segments(plan, *part, own)
        return
    segments = np.empty(len(clusters), _SEGMENT)
    segments["first"] = np.where(clusters["seed"], BACKGROUND, clusters["first"])
    segments["place"], segments["label"] = places(region, len(clusters)), clusters["seed"]
    yield segments


def linked(plan: Plan, block: int, ids: np.ndarray) -> np.ndarray:
    """The final labels of some of a block's segments."""
    if was_linked_at_once(plan):
        with Ledger(plan, "linkage").read(0) as arrays:
            known, labels = arrays["ids"], arrays["labels"]
    else:
        with Ledger(plan, "contacts").read(block) as arrays:
            known = arrays["ids"]
        with Ledger(plan, f"linkage{PARTS}").read(block) as arrays:
            labels = arrays["labels"]
    order = np.argsort(known)
    return labels[order[known[order].searchsorted(ids)]]
