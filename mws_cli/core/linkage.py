"""Mean linkage on a graph of segments, or on part of one, and the record of its merges."""

from dataclasses import dataclass

import numpy as np

from mws_cli.core.ids import by_seed
from mws_cli.core.native import Run, ffi, lib, pointer, record_type

CONTACT = record_type(
    "mws_contact", sum="i8", count="u8", first="u8", u="u4", v="u4", touches="?", witness="u4"
)
MEAN = record_type("mws_mean", sum="i8", count="u8")
MOMENT = record_type("mws_moment", level="f8", lead="u8", depth="u8")
MERGE = record_type("mws_merge", score="f8", sizes="2u8", moment=MOMENT, witness="u4")  # type: ignore[arg-type]
NEVER = np.array((np.inf, 0, 0), MOMENT)

# A row of the table of merges. ROW_ORDER sorts the rows of any parts of a graph into one order.
ROW_ORDER = ("fall", "lead", "depth")
ROW = np.dtype({"names": ["u", "v", "score", *ROW_ORDER], "formats": list("QQddQQ")})


@dataclass(frozen=True)
class Linkage:
    """What `mws_mean_linkage` leaves. Of the arrays with an entry a segment, a root's counts.

    Attributes:
        roots: for each segment, the first of its cluster.
        contacts: those with a count lie between clusters.
        pairs: the two fragments that each `witness` stands for.
    """

    roots: np.ndarray
    frozen: np.ndarray
    contacts: np.ndarray
    merges: np.ndarray
    moments: np.ndarray
    pairs: np.ndarray | None

    def rows(self) -> np.ndarray:
        assert self.pairs is not None
        rows, moment = np.zeros(len(self.merges), ROW), self.merges["moment"]
        rows["u"], rows["v"] = self.pairs[self.merges["witness"]].T
        rows["score"], rows["fall"] = self.merges["score"], -moment["level"]
        rows["lead"], rows["depth"] = moment["lead"], moment["depth"]
        return rows


def is_weak(means: np.ndarray, unit: float, threshold: float) -> np.ndarray:
    """Whether each MEAN is below a threshold. One of no edges counts as 0."""
    return means["sum"] / (np.maximum(means["count"], 1) * unit) < threshold


def mean_linkage(
    seed: np.ndarray,
    contacts: np.ndarray,
    unit: float,
    threshold: float,
    frozen: np.ndarray | None = None,
    sizes: np.ndarray | None = None,
    pairs: np.ndarray | None = None,
    moments: np.ndarray | None = None,
) -> Linkage:
    """Link segments, of which those with one non-zero `seed` start as one. Uses the contacts up.

    Merges are recorded if there are `sizes`, each segment's voxels, or `pairs`, each contact's two
    fragments. A merge's witness is then the lowest pair that touches. `moments` continue a linkage.
    """
    start, count = by_seed(seed), len(seed)
    if pairs is not None:
        order = np.lexsort(pairs.T[::-1])
        contacts, pairs = contacts.take(order), pairs[order]
    if seed.any():
        contacts["u"], contacts["v"] = start[contacts["u"]], start[contacts["v"]]
    recorded = 0 if sizes is None and pairs is None else count
    pooled, merges = np.zeros(recorded, np.uint64), np.empty(recorded, MERGE)
    moments = np.full(recorded, NEVER) if moments is None else moments.copy()
    if sizes is not None:
        np.add.at(pooled, start, sizes.astype(np.uint64))
    arrays = (*map(pointer, (pooled, moments, merges), ("uint64_t", "mws_moment", "mws_merge")),)
    history = ffi.gc(ffi.new("mws_history *", arrays), lambda _, alive=arrays: None)
    frozen = np.zeros(count, bool) if frozen is None else frozen.copy()
    roots = np.empty(count, np.uint32)
    with Run() as run:
        nodes = count, pointer(seed != 0, "uint8_t"), pointer(frozen, "uint8_t")
        edges = pointer(contacts, "mws_contact"), len(contacts), unit
        outputs = pointer(roots, "uint32_t"), history if recorded else ffi.NULL
        run.call(lib.mws_mean_linkage, run.handle, *nodes, *edges, threshold, *outputs)
    return Linkage(roots[start], frozen, contacts, merges[: history.count], moments, pairs)


def all_merges(
    seed: np.ndarray, contacts: np.ndarray, unit: float, sizes: np.ndarray
) -> np.ndarray:
    """The MERGE records of a linkage that runs to the end, given each segment's voxels."""
    return mean_linkage(seed, contacts, unit, -np.inf, sizes=sizes).merges


def pairs_of(ids: np.ndarray, contacts: np.ndarray) -> np.ndarray:
    """The IDs at the ends of each contact, the lower one first."""
    u, v = ids[contacts["u"]], ids[contacts["v"]]
    return np.stack([np.minimum(u, v), np.maximum(u, v)], axis=1, dtype=np.uint64)


def seed_rows(ids: np.ndarray, seed: np.ndarray) -> np.ndarray:
    """The ROW records that come first: they join the fragments that share a seed."""
    order = np.argsort(ids)
    ids, start = ids[order], by_seed(seed[order])
    joined = np.flatnonzero(start != np.arange(len(ids)))
    rows = np.zeros(len(joined), ROW)
    rows["u"], rows["v"], rows["lead"] = ids[start[joined]], ids[joined], ids[joined]
    rows["score"], rows["fall"] = np.inf, -np.inf
    return rows
