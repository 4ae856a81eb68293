"""Large signed graphs for `mws_cli.cluster`.

mws and mwatershed get `edges`, of random 64-bit node IDs. bioimage-cpp takes no such IDs, so it
gets them `numbered`, and `by_id` brings its labels to the order of the IDs.
"""

import numpy as np


def neighbourhood_graph(rng, edges):
    """Like a graph of supervoxels: near nodes are joined, and the weights show noisy objects."""
    side = round((edges / 9) ** (1 / 3)) + 1
    u = rng.integers(0, side, (3, edges * 5 // 4))
    v = (u + rng.integers(-2, 3, u.shape)) % side
    same = (u // 8 == v // 8).all(axis=0)
    pairs = np.transpose([np.ravel_multi_index(ends, (side,) * 3) for ends in (u, v)])
    return pairs, np.where(same, 0.4, -0.4) + rng.normal(0, 0.25, len(pairs))


def random_graph(rng, edges):
    pairs = rng.integers(0, edges // 5, (edges * 5 // 4, 2))
    return pairs, rng.uniform(-1, 1, len(pairs))


def save_graph(make, edges, path):
    """Without loops and repeated pairs, which bioimage-cpp does not take."""
    rng = np.random.default_rng(0)
    pairs, weights = make(rng, edges)
    first = np.unique(pairs.min(axis=1) << 32 | pairs.max(axis=1), return_index=True)[1]
    kept = rng.permutation(first[pairs[first, 0] != pairs[first, 1]])[:edges]
    nodes, numbered = np.unique(pairs[kept], return_inverse=True)
    ids = np.sort(rng.integers(0, 2**64, len(nodes), np.uint64))
    order = rng.permutation(len(nodes))
    numbered = numbered.reshape(-1, 2)
    by_id, edges = np.argsort(order), ids[order[numbered]]
    np.savez(path, numbered=numbered, by_id=by_id, edges=edges, weights=weights[kept])
