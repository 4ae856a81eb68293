"""The Mutex Watershed on any signed graph (Algorithms 2 to 4 of the paper)."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mws_cli.core.ids import index_ids, look_up
from mws_cli.core.native import Run, lib, pointer
from mws_cli.errors import InputError
from mws_cli.text.wording import counted

_SHOWN_CHAIN = 12


@dataclass(frozen=True)
class Clustering:
    """A partition of a graph's nodes."""

    nodes: np.ndarray
    """The node IDs in ascending order."""
    labels: np.ndarray
    """Each node's cluster, counted from 1 in order of first appearance."""
    active: np.ndarray | None = None
    """On request, for each edge whether it is in the active set."""

    @property
    def clusters(self) -> int:
        return int(self.labels.max(initial=0))


def cluster_edges(
    edges: ArrayLike,
    weights: ArrayLike,
    must_link: ArrayLike | None = None,
    cannot_link: ArrayLike | None = None,
    active_set: bool = False,
    connect_all: bool = False,
    threads: int = 1,
) -> Clustering:
    """Partition the graph with (E, 2) `edges`. See `mws_cli.cluster`."""
    parts = [
        as_pairs(pairs, name)
        for pairs, name in (
            (must_link, "must_link"),
            (cannot_link, "cannot_link"),
            (edges, "edges"),
        )
    ]
    weights = _weights(weights, len(parts[2]))
    linked, given = len(parts[0]), len(parts[0]) + len(parts[1])
    nodes, ends = index_ids(_join(parts))
    if len(parts[1]):
        _check_consistent(nodes, ends[:linked], ends[linked:given])
    if given:  # The initial active set goes first, as infinitely strong edges.
        initial = np.repeat([np.inf, -np.inf], [linked, given - linked])
        weights = np.concatenate([initial, weights])

    merged = np.empty(len(ends), bool) if active_set and not connect_all else None
    roots = _solve(len(nodes), ends, weights, threads=threads, merged=merged)
    numbers = np.cumsum(roots == np.arange(len(nodes), dtype=np.uint32), dtype=np.uint32)
    labels = look_up(numbers, roots, roots)
    active = _active_set(labels, ends, weights, merged)[given:] if active_set else None
    return Clustering(nodes, labels, active)


def _solve(
    nodes: int,
    ends: np.ndarray,
    weights: np.ndarray,
    threads: int = 1,
    merged: np.ndarray | None = None,
) -> np.ndarray:
    roots = np.empty(nodes, np.uint32)
    inputs = len(ends), pointer(ends, "uint32_t"), pointer(weights, "double")
    outputs = pointer(roots, "uint32_t"), pointer(merged, "uint8_t")
    with Run(threads) as run:
        run.call(lib.mws_graph_solve, run.handle, nodes, 0, *inputs, *outputs)
    return roots


def _active_set(
    labels: np.ndarray, ends: np.ndarray, weights: np.ndarray, merged: np.ndarray | None
) -> np.ndarray:
    """With connect_all, an edge is active exactly when the partition agrees with it."""
    attracts = weights > 0
    active: np.ndarray = (labels[ends[:, 0]] == labels[ends[:, 1]]) == attracts
    if merged is not None:
        order = np.argsort(-np.abs(weights), kind="stable")
        active[order] &= merged | ~attracts[order]
    return active


def as_pairs(pairs: ArrayLike | None, name: str) -> np.ndarray:
    """An (N, 2) array of 64-bit IDs."""
    pairs = () if pairs is None else pairs
    try:
        array = np.asarray(pairs)
        if array.dtype.kind == "f" and not isinstance(pairs, np.ndarray):
            array = np.array(pairs, object)  # NumPy rounds a list of small and huge integers
    except ValueError as error:
        raise InputError(f"{name} must be pairs of node IDs, two in each row.") from error
    if not array.size:
        return np.empty((0, 2), np.int64)
    if array.ndim != 2 or array.shape[1] != 2:
        raise InputError(f"{name} must have the shape (N, 2), not {array.shape}.")
    if array.dtype.kind in "iu":
        return array.astype(np.uint64 if array.dtype == np.uint64 else np.int64, copy=False)
    return _whole_numbers(array, name)


def _whole_numbers(array: np.ndarray, name: str) -> np.ndarray:
    """Floats or Python objects as IDs, where that loses nothing."""
    try:
        with np.errstate(invalid="ignore"):
            ids = array.astype(np.int64 if array.min() < 0 else np.uint64)
        rounded = array.dtype.kind == "f" and (np.spacing(np.abs(array).max()) > 1)
        if not rounded and np.array_equal(ids.astype(array.dtype), array):
            return ids
    except (OverflowError, TypeError, ValueError):
        pass
    raise InputError(
        f"The node IDs in {name} must be whole numbers that fit in 64 bits. Give them as "
        "int64 or uint64: floats round large IDs."
    )


def _join(parts: list[np.ndarray]) -> np.ndarray:
    parts = [part for part in parts if len(part)] or parts[:1]
    if len({part.dtype for part in parts}) > 1:
        negative = any(part.min() < 0 for part in parts)
        if negative and any(part.max() >= 2**63 for part in parts):
            raise InputError("The node IDs fit neither int64 nor uint64. Make none negative.")
        parts = [part.view(np.int64 if negative else np.uint64) for part in parts]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _weights(weights: ArrayLike, count: int) -> np.ndarray:
    array = np.asarray(weights)
    if array.dtype.kind not in "fiu" or array.shape != (count,):
        raise InputError(
            f"The weights must be {counted(count, 'number')}, one an edge, not an array "
            f"of {array.dtype} with shape {array.shape}."
        )
    array = np.ascontiguousarray(array, np.float64)
    if count and np.isnan(array.min()):
        raise InputError(
            f"The weight of edge {np.isnan(array).argmax()} (counting from 0) is NaN. "
            "Remove the edge, or give it a number."
        )
    return array


def _check_consistent(nodes: np.ndarray, must: np.ndarray, cannot: np.ndarray) -> None:
    roots = _solve(len(nodes), must, np.ones(len(must)))
    clashes = np.flatnonzero(roots[cannot[:, 0]] == roots[cannot[:, 1]])
    if not len(clashes):
        return
    a, b = cannot[clashes[0]].tolist()
    if a == b:
        raise InputError(f"A cannot-link pair parts node {nodes[a]} from itself. Remove it.")
    chain = [str(nodes[i]) for i in _shortest_chain(must[roots[must[:, 0]] == roots[a]], a, b)]
    if len(chain) > _SHOWN_CHAIN:
        chain[_SHOWN_CHAIN // 2 : -_SHOWN_CHAIN // 2] = ["..."]
    raise InputError(
        f"The constraints conflict: {nodes[a]} and {nodes[b]} cannot link, but must-link pairs "
        f"join them: {' - '.join(chain)}. Remove one of these pairs."
    )


def _shortest_chain(links: np.ndarray, start: int, goal: int) -> list[int]:
    neighbours: dict[int, list[int]] = {}
    for u, v in links.tolist():
        neighbours.setdefault(u, []).append(v)
        neighbours.setdefault(v, []).append(u)
    towards_goal, queue = {goal: goal}, deque([goal])
    while start not in towards_goal:
        node = queue.popleft()
        for other in neighbours[node]:
            if other not in towards_goal:
                towards_goal[other] = node
                queue.append(other)
    chain = [start]
    while chain[-1] != goal:
        chain.append(towards_goal[chain[-1]])
    return chain
