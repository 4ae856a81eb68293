"""Section 4 of the paper, by exhaustive search over all edge sets, in exact integers."""

from itertools import combinations, count

from hypothesis import assume, given, settings
from hypothesis import strategies as st

from mws_cli import cluster

PAIRS = list(combinations(range(6), 2))


@st.composite
def graphs(draw):
    """Edges (u, v, weight) whose whole-number weights have distinct magnitudes."""
    pairs = draw(st.permutations(PAIRS))[: draw(st.integers(3, 10))]
    sizes = draw(st.permutations(range(1, 20)))
    signs = st.sampled_from([1, 1, -1])
    return [(u, v, size * draw(signs)) for (u, v), size in zip(pairs, sizes, strict=False)]


def components(edges):
    """Each node's component under the attractive edges."""
    part = list(range(6))
    for u, v, weight in edges:
        if weight > 0:
            part = [part[u] if p == part[v] else p for p in part]
    return part


def consistent(edges):
    """No cycle has exactly one repulsive edge: none joins two nodes of a component."""
    part = components(edges)
    return all(part[u] != part[v] for u, v, weight in edges if weight < 0)


def consistent_subsets(edges, initial=()):
    subsets = (s for size in range(len(edges) + 1) for s in combinations(edges, size))
    return [set(subset) for subset in subsets if consistent([*initial, *subset])]


def dominant_power(edges):
    sizes = [abs(weight) for *_, weight in edges]
    return next(p for p in count(1) if all(a**p > sum(b**p for b in sizes if b < a) for a in sizes))


def only_optimum(edges, initial=()):
    """The set that leaves out the least weight, at a dominant power."""
    power, subsets = dominant_power(edges), consistent_subsets(edges, initial)
    costs = [sum(abs(e[2]) ** power for e in edges if e not in subset) for subset in subsets]
    assert costs.count(min(costs)) == 1
    return subsets[costs.index(min(costs))]


def active_set(edges, initial=(), connect_all=True):
    result = cluster(
        [edge[:2] for edge in edges],
        [edge[2] for edge in edges],
        must_link=[edge[:2] for edge in initial if edge[2] > 0],
        cannot_link=[edge[:2] for edge in initial if edge[2] < 0],
        active_set=True,
        connect_all=connect_all,
    )
    return {edge for edge, active in zip(edges, result.active, strict=True) if active}


@settings(max_examples=60)
@given(graphs())
def test_the_active_set_has_no_conflicted_cycle_and_minimises_the_objective(edges):
    active = active_set(edges)
    assert consistent(active)
    assert active == only_optimum(edges)


@settings(max_examples=60)
@given(graphs(), st.integers(1, 4))
def test_it_is_also_optimal_from_an_initial_active_set(edges, given_count):
    initial, rest = edges[:given_count], edges[given_count:]
    assume(consistent(initial))
    assert active_set(rest, initial) == only_optimum(rest, initial)


@settings(max_examples=60)
@given(graphs())
def test_it_equals_the_hierarchical_power_watershed_optimisation(edges):
    minimisers = consistent_subsets(edges)
    for edge in sorted(edges, key=lambda edge: -abs(edge[2])):
        least = min(edge not in subset for subset in minimisers)
        minimisers = [subset for subset in minimisers if (edge not in subset) == least]
    assert minimisers == [active_set(edges)]


@settings(max_examples=60)
@given(graphs())
def test_without_connect_all_the_attractive_edges_are_a_maximum_spanning_forest(edges):
    full, expected = active_set(edges), set()
    for u, v, weight in sorted(full, key=lambda edge: -edge[2]):
        part = components(expected)
        if weight < 0 or part[u] != part[v]:
            expected.add((u, v, weight))
    assert active_set(edges, connect_all=False) == expected
