"""`mws_cli.cluster` against bioimage-cpp and mwatershed, on large signed graphs.

mws and mwatershed get random 64-bit node IDs. bioimage-cpp takes no such IDs, so it gets them
numbered, and its graph built, before its clock starts. All three must find the same partition.
"""

import argparse
import json
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from mws_cli import cluster
from mws_cli.scheduling.cpus import granted_cpus
from tests.benchmarks import measuring
from tests.helpers import same_partition

TIME_LIMIT = 60  # seconds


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
    np.savez(path, numbered=numbered.reshape(-1, 2), ids=ids, order=order, weights=weights[kept])
    return len(nodes), len(kept)


def prepare(name, graph):
    """A call that returns each node's label, and the order that brings them to that of the IDs."""
    numbered, order, weights = graph["numbered"].astype("u8"), graph["order"], graph["weights"]
    if name == "bioimage-cpp":
        from bioimage_cpp.graph import UndirectedGraph, mutex_watershed

        attracts, pairs = weights > 0, np.sort(numbered)
        listed = np.flatnonzero(attracts)[np.lexsort(pairs[attracts].T[::-1])]
        attractive = UndirectedGraph.from_unique_edges(len(order), pairs[listed])
        arguments = attractive, weights[listed], pairs[~attracts], -weights[~attracts]
        return lambda: mutex_watershed.mutex_watershed_clustering(*arguments), np.argsort(order)
    edges = graph["ids"][order[numbered]]
    if name == "mwatershed":
        from mwatershed import cluster_arrays

        u, v = edges.T.copy()
        return lambda: cluster_arrays(u, v, weights)[1], ...
    return lambda: cluster(edges, weights, threads=int(name.split("=")[1])).labels, ...


def contend(name, folder):
    call, order = prepare(name, np.load(folder / "graph.npz"))
    signal.alarm(TIME_LIMIT)
    start = time.perf_counter()
    labels = call()
    print(json.dumps({"seconds": time.perf_counter() - start}))
    np.save(folder / f"{name}.npy", labels[order])


def compare(make, edges, folder):
    nodes, edges = save_graph(make, edges, folder / "graph.npz")
    ours = [f"mws, threads={n}" for n in sorted({1, granted_cpus()})]
    seconds, stopped = {}, []
    for name in (*ours, "bioimage-cpp", "mwatershed"):
        command = "-m", "tests.benchmarks.graph", "--contend", name, folder
        try:
            runs = [measuring.python(*command) for _ in range(3 if name in ours else 1)]
        except subprocess.CalledProcessError as error:
            if error.returncode != -signal.SIGALRM:
                raise
            stopped.append((name, f"over {TIME_LIMIT}", ""))
            continue
        seconds[name] = measuring.median(runs)["seconds"]
        labels = (np.load(folder / f"{n}.npy").astype("u8") for n in (name, ours[0]))
        measuring.require_equal(same_partition(*labels), True, f"{name}'s")
    best = min(seconds.get(name, TIME_LIMIT) for name in ("bioimage-cpp", "mwatershed"))
    rows = [(name, f"{s:.2f}", f"{best / s:.1f}×") for name, s in seconds.items()] + stopped
    title = f"{make.__name__}: {nodes:,} nodes, {edges:,} edges, partitions equal"
    measuring.report(title, ("", "seconds", "speed"), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edges", type=int, default=10**7)
    parser.add_argument("--contend", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.contend:
        contend(arguments.contend[0], Path(arguments.contend[1]))
        return
    with tempfile.TemporaryDirectory() as folder:
        for make in (neighbourhood_graph, random_graph):
            compare(make, arguments.edges, Path(folder))


if __name__ == "__main__":
    main()
