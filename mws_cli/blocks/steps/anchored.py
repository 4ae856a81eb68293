"""The Mutex Watershed on graphs of fragments."""

from collections.abc import Iterable

import numpy as np

from mws_cli.core.ids import look_up
from mws_cli.core.stream import Edges, solve_ordered


def processing_order(priority: np.ndarray, *ties: np.ndarray) -> np.ndarray:
    """Descending priority, and then each of the tie keys ascending."""
    return np.lexsort((*ties[::-1], -priority))


def solve_anchored(is_anchor: np.ndarray, pieces: Iterable[Edges]) -> np.ndarray:
    """Cluster by ordered edges, never joining two anchors.

    Returns for each node its cluster's anchor, or else its cluster's first node.
    """
    if not (anchors := int(is_anchor.sum())):
        return solve_ordered(len(is_anchor), pieces)
    place = np.cumsum(is_anchor, dtype=np.uint32)  # The solver wants the anchors first.
    np.subtract(np.arange(len(place), dtype=np.uint32), place, out=place, where=~is_anchor)
    np.add(place, np.uint32(anchors + 1), out=place, where=~is_anchor)
    place -= np.uint32(1)
    placed = ((place[u], place[v], repels) for u, v, repels in pieces)
    roots, order = solve_ordered(len(place), placed, anchors), np.empty_like(place)
    order[place] = np.arange(len(place), dtype=np.uint32)
    return look_up(order, look_up(roots, place, place), place)


def join_small(is_large: np.ndarray, pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The seeded watershed in which the large nodes take in the others."""
    return solve_anchored(is_large, ((u, v, np.zeros(len(u), bool)) for u, v in pairs))
