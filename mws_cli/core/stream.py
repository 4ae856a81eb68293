"""The Mutex Watershed on edges that come in processing order, a piece at a time."""

from collections.abc import Iterable

import numpy as np

from mws_cli.core.native import Run, ffi, lib, out_of_memory, pointer

Edges = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The nodes at each end, and whether each edge repels."""


def solve_ordered(nodes: int, pieces: Iterable[Edges], seeded: int = 0) -> np.ndarray:
    """For each node, the smallest node of its cluster.

    Nodes count from 0, and the first `seeded` never merge with each other.
    """
    roots, run = np.empty(nodes, np.uint32), Run()
    stream = lib.mws_stream_create(run.handle, nodes, seeded, pointer(roots, "uint32_t"))
    if stream == ffi.NULL:
        raise out_of_memory()
    stream = ffi.gc(stream, lambda it, alive=(run, roots): lib.mws_stream_destroy(it))
    for *ends, repels in pieces:
        u, v = (np.ascontiguousarray(end, np.uint32) for end in ends)
        if len(u) and (top := max(u.max(), v.max())) >= nodes:
            raise IndexError(f"an edge ends at node {top}, of {nodes}")
        roles = pointer(np.ascontiguousarray(repels, bool), "uint8_t")
        run.call(
            lib.mws_stream_add,
            stream,
            len(u),
            pointer(u, "uint32_t"),
            pointer(v, "uint32_t"),
            roles,
        )
    ffi.release(stream)
    return roots
