"""The segments and contacts of a region, put together from those of its parts."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mws_cli.blocks.ledger import PARTS, Ledger
from mws_cli.blocks.plan import Plan
from mws_cli.core.ids import index_ids
from mws_cli.core.linkage import CONTACT, MOMENT, NEVER, pairs_of

BACKGROUND = -1  # As a `first` voxel.


@dataclass(frozen=True)
class Graph:
    """Segments or clusters, with an entry each in the arrays from `ids` to `moments`.

    Attributes:
        first: the first voxel that the region has of it, as a flat index in the volume.
        home: the rounds before the one that has all its contacts.
        moments: with `--merges`, its last merge; otherwise empty.
        pairs: with `--merges`, the two fragments that stand for each contact; otherwise empty.
    """

    ids: np.ndarray
    first: np.ndarray
    seed: np.ndarray
    home: np.ndarray
    moments: np.ndarray
    contacts: np.ndarray
    pairs: np.ndarray
    unit: np.ndarray


def block_graph(plan: Plan, block: int) -> Graph:
    with Ledger(plan, "contacts").read(block) as arrays:
        ids, first, contacts, unit = (arrays[key] for key in ("ids", "first", "contacts", "unit"))
    with Ledger(plan, f"census{PARTS}").read(block) as arrays:
        findings = arrays["findings"]
    first[0], at = BACKGROUND, findings["place"].astype(np.uint32)
    seed, home = np.zeros(len(ids), np.uint64), np.zeros(len(ids), np.uint8)
    seed[at], home[at] = findings["seed"], findings["home"]
    contacts = contacts.view(CONTACT)  # The second release had padding in place of `witness`.
    moments, pairs = np.zeros(0, MOMENT), np.zeros((0, 2), np.uint64)
    if plan.request.merges:
        moments, pairs = np.full(len(ids), NEVER), pairs_of(ids, contacts)
    return Graph(ids, first, seed, home, moments, contacts, pairs, unit)


def joined(graphs: Iterable[Graph]) -> tuple[Graph, list[np.ndarray]]:
    """One graph with a node for each ID, and for each part the nodes that its own have become."""
    parts = list(graphs)
    if len(parts) == 1:
        return parts[0], [np.arange(len(parts[0].ids), dtype=np.uint32)]

    def every(name: str) -> np.ndarray:
        return np.concatenate([getattr(part, name) for part in parts])

    ids, node = index_ids(every("ids"))
    nodes = np.split(node, np.cumsum([len(part.ids) for part in parts[:-1]]))
    one = np.empty(len(ids), np.uint32)
    one[node] = np.arange(len(node), dtype=np.uint32)
    moments = every("moments")
    graph = Graph(
        ids,
        earliest(every("first"), node, len(ids)),
        every("seed")[one],
        every("home")[one],
        moments[one] if len(moments) else moments,
        np.empty(sum(len(part.contacts) for part in parts), CONTACT),
        every("pairs"),
        parts[0].unit,
    )
    free = graph.contacts.view(raw := f"V{CONTACT.itemsize}")
    for own in nodes:  # Each part goes as soon as it is copied.
        contacts = parts.pop(0).contacts
        contacts["u"], contacts["v"] = own[contacts["u"]], own[contacts["v"]]
        free[: len(contacts)], free = contacts.view(raw), free[len(contacts) :]
    return graph, nodes


def earliest(first: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    least = np.full(count, np.iinfo(np.int64).max)
    np.minimum.at(least, groups, first)
    return least
