"""Mean linkage and background, against naive versions and against GASP."""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mws_cli
from mws_cli.options.declarations import Parameters
from tests.core import grids, oracle
from tests.helpers import same_partition

THRESHOLDS = st.sampled_from([0.0, 0.25, 0.4375, 0.5, 0.75, 1.0])


def exact_case(case, seed):
    """Values in eighths, whose means are full of ties and free of rounding."""
    values = np.random.default_rng(seed).integers(0, 9, case.affinities.shape) / np.float32(8)
    return replace(case, affinities=values.astype("f4"))


def edges_of(case):
    """(p, q, affinity, on an attractive channel), by channel and then by voxel."""
    parameters, edges = case.parameters, []
    found = oracle.grid_edges(case.affinities, parameters, case.mask, case.origin)
    for c, p, q in sorted(edge[1:4] for edge in found):
        near, value = parameters.attractive_channels[c], Fraction(float(case.affinities[c][p]))
        flipped = parameters.values == "boundary" or (parameters.values == "priority" and not near)
        edges.append((p, q, 1 - value if flipped else value, near))
    return edges


def naive_linkage(labels, edges, threshold, seeded=()):
    labels = labels.copy()
    while True:
        between = defaultdict(list)
        for p, q, *edge in edges:
            pair = tuple(sorted((int(labels[p]), int(labels[q]))))
            if 0 < pair[0] < pair[1] and not set(pair) <= set(seeded):
                between[pair].append(edge)
        scores = {
            pair: sum(value for value, _ in own) / len(own)
            for pair, own in between.items()
            if any(near for _, near in own)
        }
        if not scores or scores[best := max(scores, key=scores.get)] <= threshold:
            return labels
        kept, gone = best if best[1] not in seeded else best[::-1]
        labels[labels == gone] = kept


@given(grids.cases(), st.integers(0, 999), THRESHOLDS, st.booleans(), st.sampled_from([1, 3]))
def test_linkage_after_the_watershed_is_the_naive_one(case, seed, threshold, seeded, threads):
    case, rng = exact_case(case, seed), np.random.default_rng(seed)
    seeds = rng.choice([0, 5, 9], case.affinities.shape[1:], p=[0.9, 0.05, 0.05]) * seeded
    given = (case.mask, seeds, case.origin, threads)
    before = grids.run(case.affinities, case.parameters, *given)
    after = grids.run(case.affinities, replace(case.parameters, agglomerate=threshold), *given)
    ids = set(np.unique(seeds)) - {0}
    expected = naive_linkage(before, edges_of(case), threshold, ids)
    assert same_partition(after, expected)
    assert np.array_equal(after * (after <= seeds.max()), expected * (expected <= seeds.max()))
    fresh = list(dict.fromkeys(after[after > seeds.max()].tolist()))
    assert fresh == list(range(seeds.max() + 1, seeds.max() + 1 + len(fresh)))


@given(grids.cases(), st.integers(0, 999), THRESHOLDS)
def test_weak_segments_become_background(case, seed, threshold):
    case = exact_case(case, seed)
    given = (case.mask, None, case.origin)
    before, own = grids.run(case.affinities, case.parameters, *given), defaultdict(list)
    for p, _, value, near in edges_of(case):
        own[before[p]] += [value] * near
    weak = [n for n in np.unique(before) if sum(own[n]) / max(len(own[n]), 1) < threshold]
    after = grids.run(case.affinities, replace(case.parameters, min_affinity=threshold), *given)
    assert np.array_equal(after == 0, np.isin(before, [0, *weak]))
    assert same_partition(after, before * (after != 0))


@pytest.mark.parametrize("seed", range(3))
def test_any_fragments_merge_as_in_gasp(seed):
    graphs = pytest.importorskip("bioimage_cpp.graph")
    shape = (5, 24, 30)
    affinities = grids.blobs(shape, seed)[:3]
    z, y, x = np.indices(shape)
    fragments = z * 80 + y // 3 * 10 + x // 3
    pairs = defaultdict(list)
    for p, q, value, _ in edges_of(grids.Case(affinities, Parameters(grids.NEAREST), None, None)):
        if fragments[p] != fragments[q]:
            pairs[fragments[q], fragments[p]].append(float(value) - 0.7)
    graph = graphs.UndirectedGraph(int(fragments.max()) + 1)
    for pair in pairs:
        graph.insert_edge(*map(int, pair))
    weights, sizes = (np.array([*map(f, pairs.values())], float) for f in (np.mean, len))
    policy = graphs.agglomeration.GaspClusterPolicy(linkage="mean")
    expected = np.asarray(policy.optimize(graph, weights, edge_sizes=sizes))[fragments]
    ours = mws_cli.agglomerate(affinities, fragments * 2**40 + 1, grids.NEAREST, threshold=0.7)
    assert 3 < ours.max() < 300 and same_partition(ours, expected)
