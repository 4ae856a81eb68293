"""Clustering any signed graph."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mws_cli import InputError, cluster
from mws_cli.core.stream import solve_ordered
from tests.core import oracle

IDS = st.sampled_from([0, 1, 2, 3, 10, 2**32, 2**53 + 1, 2**63, 2**64 - 1])
WEIGHTS = st.sampled_from([-np.inf, -1, -0.5, -0.0, 0, 0.5, 1, np.inf]) | st.floats(-2, 2)


def partition(result):
    return {frozenset(result.nodes[result.labels == n].tolist()) for n in set(result.labels)}


@given(st.lists(st.tuples(IDS, IDS, WEIGHTS), max_size=25))
def test_clusters_equal_algorithm_2_with_ties_to_the_earlier_edge(rows):
    result = cluster([row[:2] for row in rows], [row[2] for row in rows])
    nodes = sorted({node for row in rows for node in row[:2]})
    edges = [(u, v, w > 0) for u, v, w in sorted(rows, key=lambda row: -abs(row[2]))]
    assert result.nodes.tolist() == nodes
    assert partition(result) == set(oracle.mutex_watershed(nodes, edges).values())
    assert list(dict.fromkeys(result.labels.tolist())) == list(range(1, result.clusters + 1))


@pytest.mark.parametrize(("nodes", "levels"), [(300, 2**40), (20_000, 2**40), (5_000, 7)])
def test_large_graphs_equal_the_peer_for_any_threads(nodes, levels):
    peer = pytest.importorskip("mwatershed")
    rng = np.random.default_rng(nodes)
    edges = rng.integers(0, 2**64, nodes, np.uint64)[rng.integers(0, nodes, (150_000, 2))]
    weights = rng.integers(-levels // 2, levels, len(edges)) / levels
    ids, smallest = peer.cluster_arrays(edges[:, 0].copy(), edges[:, 1].copy(), weights)
    for threads in (1, 3):
        result = cluster(edges, weights, threads=threads)
        assert_array_equal(result.nodes, ids)
        assert_array_equal(result.labels, np.unique(smallest, return_inverse=True)[1] + 1)


def test_constraints_overrule_any_edge_and_may_name_new_nodes():
    result = cluster([(1, 2), (2, 3)], [np.inf, -np.inf], must_link=[(3, -4)], cannot_link=[(1, 2)])
    assert partition(result) == {frozenset([1]), frozenset([2]), frozenset([3, -4])}
    assert cluster([(1, 2)], [-np.inf], must_link=np.array([(2, 1)], "u8")).clusters == 1


def test_inconsistent_constraints_name_the_chain():
    with pytest.raises(InputError, match=r"5 and 8 cannot link.*5 - 6 - 7 - 8\."):
        cluster([(1, 2)], [1], must_link=[(7, 6), (8, 7), (5, 6), (6, 9)], cannot_link=[(5, 8)])
    with pytest.raises(InputError, match="node 5 from itself"):
        cluster([(1, 2)], [1], cannot_link=[(5, 5)])


@pytest.mark.parametrize(
    ("edges", "weights", "message"),
    [
        ([(1, 2), (2, 3)], [1, np.nan], "edge 1 .* NaN"),
        ([(1, 2)], [1, 2], "1 number,"),
        ([(1, 2, 3)], [1], r"\(N, 2\)"),
        ([(1, 2), (3,)], [1, 1], "two in each row"),
        ([(1.5, 2)], [1], "whole numbers"),
        (np.array([(2.0**53, 2)]), [1], "floats round"),
        ([(-1, 2**63)], [1], "64 bits"),
        ([("a", "b")], [1], "whole numbers"),
        ([(1, 2)], None, "weights"),
    ],
)
def test_wrong_arguments_are_named(edges, weights, message):
    with pytest.raises(InputError, match=message):
        cluster(edges, weights)


def test_ordered_edges_keep_seeds_apart():
    roots = solve_ordered(5, [([3, 2, 2, 4], [2, 1, 0, 3], [0, 0, 0, 1]), ([4], [1], [0])], 2)
    assert roots.tolist() == [0, 1, 1, 1, 4]
