"""Mean linkage on a graph of segments, and the IDs that its clusters get."""

import numpy as np

from mws_cli.core.ids import by_seed
from mws_cli.core.native import Run, ffi, lib, pointer, record_type

CONTACT = record_type("mws_contact", sum="i8", count="u8", first="u8", u="u4", v="u4", touches="?")
MERGE = record_type("mws_merge", score="f8", sizes="2u8")
MEAN = record_type("mws_mean", sum="i8", count="u8")


def is_weak(means: np.ndarray, unit: float, threshold: float) -> np.ndarray:
    """Whether each MEAN is below a threshold. One of no edges counts as 0."""
    return means["sum"] / (np.maximum(means["count"], 1) * unit) < threshold


def mean_linkage(
    seed: np.ndarray, contacts: np.ndarray, unit: float, threshold: float
) -> np.ndarray:
    """For each segment, the first of its cluster. Those with one non-zero `seed` start as one."""
    return _link(seed, contacts, unit, threshold, ffi.NULL)


def all_merges(
    seed: np.ndarray, contacts: np.ndarray, unit: float, sizes: np.ndarray
) -> np.ndarray:
    """The MERGE records of a linkage that runs to the end, given each segment's voxels."""
    pooled, merges = np.zeros(len(seed), np.uint64), np.empty(len(seed), MERGE)
    np.add.at(pooled, by_seed(seed), sizes.astype(np.uint64))
    arrays = pointer(pooled, "uint64_t"), pointer(merges, "mws_merge")
    history = ffi.gc(ffi.new("mws_history *", arrays), lambda _, alive=arrays: None)
    _link(seed, contacts, unit, -np.inf, history)
    return merges[: history.count]


def _link(
    seed: np.ndarray, contacts: np.ndarray, unit: float, threshold: float, history: object
) -> np.ndarray:
    start = by_seed(seed)
    u, v = start[contacts["u"]], start[contacts["v"]]
    contacts = contacts[u != v]
    contacts["u"], contacts["v"] = u[u != v], v[u != v]
    roots = np.empty(len(seed), np.uint32)
    with Run() as run:
        nodes = len(seed), pointer(seed != 0, "uint8_t")
        edges = pointer(contacts, "mws_contact"), len(contacts), unit
        outputs = pointer(roots, "uint32_t"), history
        run.call(lib.mws_mean_linkage, run.handle, *nodes, *edges, threshold, *outputs)
    return roots[start]
