"""The paper's multicut baselines on one section's pixel graph: MC-LOCAL, MC-FULL and LMC.

The solvers are bioimage-cpp's: greedy additive contraction, refined by Kernighan-Lin.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from bioimage_cpp.graph import UndirectedGraph, lifted_multicut, multicut

from mws_cli.volumes.boxes import edge_ends

CLIP = 1e-3  # Affinities of exactly 0 or 1 would have infinite costs.


class Edges(NamedTuple):
    """Pairs of pixels (n, 2), and the cost of cutting each: positive attracts."""

    pairs: np.ndarray
    costs: np.ndarray


def edge_costs(affinities: np.ndarray, threshold: float) -> np.ndarray:
    """The paper's log-odds, shifted to be zero where the boundary probability is `threshold`."""
    clipped = affinities.astype(np.float64).clip(CLIP, 1 - CLIP)
    return np.log(clipped / (1 - clipped)) + np.log(threshold / (1 - threshold))


def grid_edges(
    affinities: np.ndarray, offsets: Sequence[Sequence[int]], kept: np.ndarray, threshold: float
) -> Edges:
    """The edges of (channels, Y, X) that start on a `kept` pixel. Repeated pairs add up."""
    nodes = np.arange(kept.size, dtype=np.int64).reshape(kept.shape)
    keys, costs = [np.empty(0, np.int64)], [np.empty(0)]
    for channel, offset in zip(affinities, offsets, strict=True):
        start, end = edge_ends(kept.shape, offset)
        u, v = nodes[start][kept[start]], nodes[end][kept[start]]
        keys.append(np.minimum(u, v) * kept.size + np.maximum(u, v))
        costs.append(edge_costs(channel[start][kept[start]], threshold))
    unique, rows = np.unique(np.concatenate(keys), return_inverse=True)
    pairs = np.stack(np.divmod(unique, kept.size), axis=1).astype(np.uint64)
    return Edges(pairs, np.bincount(rows, np.concatenate(costs)).astype(np.float64))


def solve_multicut(nodes: int, *edge_sets: Edges) -> np.ndarray:
    """A cluster for each node. Any edge may hold a cluster together."""
    pairs, costs = map(np.concatenate, zip(*edge_sets, strict=True))
    graph = UndirectedGraph.from_edges(nodes, pairs)
    summed = np.bincount(graph.find_edges(pairs), costs).astype(np.float64)
    solvers = [multicut.GreedyAdditiveMulticut(), multicut.KernighanLinMulticut()]
    objective = multicut.MulticutObjective(graph, summed)
    return multicut.ChainedMulticutSolvers(solvers).optimize(objective)


def solve_lifted_multicut(nodes: int, local: Edges, lifted: Edges) -> np.ndarray:
    """A cluster for each node. Lifted edges count in the cost, but only local ones connect."""
    objective = lifted_multicut.LiftedMulticutObjective(
        UndirectedGraph.from_edges(nodes, local.pairs),
        local.costs,
        lifted_uvs=lifted.pairs,
        lifted_costs=lifted.costs,
    )
    solvers = [
        lifted_multicut.LiftedGreedyAdditiveMulticut(),
        lifted_multicut.LiftedKernighanLinMulticut(),
    ]
    return lifted_multicut.LiftedChainedSolvers(solvers).optimize(objective)
