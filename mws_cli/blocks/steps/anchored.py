"""The Mutex Watershed on graphs of fragments."""

import numpy as np

from mws_cli.core.graph import solve_ordered


def processing_order(priority: np.ndarray, *ties: np.ndarray) -> np.ndarray:
    """Descending priority, and then each of the tie keys ascending."""
    return np.lexsort((*ties[::-1], -priority))


def solve_anchored(
    is_anchor: np.ndarray, u: np.ndarray, v: np.ndarray, repels: np.ndarray
) -> np.ndarray:
    """Cluster by ordered edges, never joining two anchors.

    Returns for each node its cluster's anchor, or else its cluster's first node.
    """
    order = np.argsort(~is_anchor, kind="stable").astype(np.uint32)
    place = np.empty_like(order)
    place[order] = np.arange(len(order), dtype=np.uint32)
    roots = solve_ordered(len(order), place[u], place[v], repels, seeded=int(is_anchor.sum()))
    return order[roots[place]]


def join_small(is_large: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """The seeded watershed in which the large nodes take in the others."""
    return solve_anchored(is_large, u, v, np.zeros(len(u), bool))
