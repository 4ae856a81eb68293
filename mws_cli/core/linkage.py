"""Mean linkage on a graph of segments, and the IDs that its clusters get."""

import numpy as np

from mws_cli.core.ids import by_seed
from mws_cli.core.native import Run, lib, pointer, record_type

CONTACT = record_type("mws_contact", sum="i8", count="u8", first="u8", u="u4", v="u4", touches="?")
MEAN = record_type("mws_mean", sum="i8", count="u8")


def is_weak(means: np.ndarray, unit: float, threshold: float) -> np.ndarray:
    """Whether each MEAN is below a threshold. One of no edges counts as 0."""
    return means["sum"] / (np.maximum(means["count"], 1) * unit) < threshold


def mean_linkage(
    seed: np.ndarray, contacts: np.ndarray, unit: float, threshold: float
) -> np.ndarray:
    """For each segment, the first of its cluster. Those with one non-zero `seed` start as one."""
    start = by_seed(seed)
    u, v = start[contacts["u"]], start[contacts["v"]]
    contacts = contacts[u != v]
    contacts["u"], contacts["v"] = u[u != v], v[u != v]
    roots = np.empty(len(seed), np.uint32)
    with Run() as run:
        graph = (
            len(seed),
            pointer(seed != 0, "uint8_t"),
            pointer(contacts, "mws_contact"),
            len(contacts),
        )
        run.call(
            lib.mws_mean_linkage, run.handle, *graph, unit, threshold, pointer(roots, "uint32_t")
        )
    return roots[start]
