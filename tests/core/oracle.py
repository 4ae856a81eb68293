"""Algorithm 2 of the paper and the definition of a grid's edges, written for clarity alone."""

import numpy as np


def mutex_watershed(nodes, edges, seeds=None):
    """Each node's cluster, as a frozenset. `edges` are (u, v, attracts) in processing order."""
    seeds = seeds or {}
    cluster = {node: frozenset([node]) for node in nodes}
    for node, seed in seeds.items():
        cluster[node] = frozenset(other for other in seeds if seeds[other] == seed)
    mutexes = [(s, t) for s in seeds for t in seeds if seeds[s] < seeds[t]]
    for u, v, attracts in edges:
        a, b = cluster[u], cluster[v]
        if a == b:
            continue
        if not attracts:
            mutexes.append((u, v))
        elif not any((s in a and t in b) or (s in b and t in a) for s, t in mutexes):
            cluster.update(dict.fromkeys(a | b, a | b))
    return cluster


def weigh(value, attracts, values, bias):
    """An edge's priority, and whether it attracts."""
    if values == "signed" or bias is not None:
        is_affinity = values in ("affinity", "signed") or (values == "priority" and attracts)
        weight = (value if is_affinity else 1 - value) + type(value)(bias or 0)
        return abs(weight), weight > 0
    direct = values == "priority" or (values == "affinity") == attracts
    return (value if direct else 1 - value), attracts


def grid_edges(affinities, parameters, mask=None, origin=None):
    """(priority, channel, p, q, attracts) for the edges that exist, in processing order."""
    if affinities.dtype.kind == "u":
        affinities = affinities.astype("f4") / np.float32(np.iinfo(affinities.dtype).max)
    elif affinities.dtype != "f8":
        affinities = affinities.astype("f4")
    shape = affinities.shape[1:]
    strides, origin = parameters.strides or [1] * len(shape), origin or [0] * len(shape)
    edges = []
    for c, offset in enumerate(parameters.offsets):
        near = sum(map(abs, offset)) == 1
        attracts = near if parameters.attractive is None else c < parameters.attractive
        bias = parameters.bias and parameters.bias[c % len(parameters.bias)]
        for p in np.ndindex(shape):
            q = tuple(a + b for a, b in zip(p, offset, strict=True))
            if not all(0 <= x < n for x, n in zip(q, shape, strict=True)):
                continue
            if mask is not None and not (mask[p] and mask[q]):
                continue
            if attracts or not any((x + o) % s for x, o, s in zip(p, origin, strides, strict=True)):
                priority, role = weigh(affinities[c][p], attracts, parameters.values, bias)
                edges.append((priority, c, p, q, role))
    return sorted(edges, key=lambda edge: -edge[0])


def segment(affinities, parameters, mask=None, seeds=None, origin=None):
    shape = affinities.shape[1:]
    voxels = [p for p in np.ndindex(shape) if mask is None or mask[p]]
    given = {} if seeds is None else {p: int(seeds[p]) for p in voxels if seeds[p]}
    edges = [edge[2:] for edge in grid_edges(affinities, parameters, mask, origin)]
    cluster = mutex_watershed(voxels, edges, given)
    ids = {cluster[p]: seed for p, seed in given.items()}
    labels, last = np.zeros(shape, np.uint64), 0 if seeds is None else int(seeds.max())
    for p in voxels:
        if cluster[p] not in ids:
            ids[cluster[p]] = last = last + 1
        labels[p] = ids[cluster[p]]
    return labels
