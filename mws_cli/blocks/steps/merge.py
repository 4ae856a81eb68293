"""Step 3: the Mutex Watershed on the open fragments.

Their edges are sorted on disk and pass through the solver, which keeps only the clusters and their
exclusions. All else about the fragments is read again, block by block, where it is needed.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.sorting import in_order
from mws_cli.blocks.steps.anchored import join_small, solve_anchored
from mws_cli.blocks.steps.numbering import write_tables
from mws_cli.blocks.steps.records import Fragments
from mws_cli.blocks.tiling import flat_in_volume
from mws_cli.core.grid import MAX_VOXELS
from mws_cli.core.ids import by_seed, look_up
from mws_cli.core.linkage import MEAN, is_weak
from mws_cli.core.stream import Edges, solve_ordered
from mws_cli.errors import InputError

# `rank` is the negated priority.
_EDGE = np.dtype([("rank", "<f8"), ("tie", "<u8"), ("u", "<u4"), ("v", "<u4"), ("repels", "?")])


@dataclass
class _Nodes:
    """The open fragments in block order. Those of block b start at `starts[b]`.

    Attributes:
        seeded: the nodes that have a seed; `seed` has their seeds.
        voxel_edges, graph_edges: counted whenever the edges are read.
    """

    plan: Plan
    starts: np.ndarray
    seeded: np.ndarray
    seed: np.ndarray
    seeds_in_use: int
    largest_seed: int
    unseeded_settled: int
    voxel_edges: int = 0
    graph_edges: int = 0

    def __len__(self) -> int:
        return int(self.starts[-1])

    def stored(self, *names: str) -> Iterator[tuple[int, slice, Mapping[str, np.ndarray]]]:
        """Each block that has any, its nodes, and some arrays of its `fragments` task."""
        for block in np.flatnonzero(np.diff(self.starts)).tolist():
            with Ledger(self.plan, "fragments").read(block) as arrays:
                found = {name: arrays[name] for name in names}
            yield block, slice(*self.starts[block : block + 2]), found

    def ordered(self, pieces: Iterable[np.ndarray]) -> Iterator[Edges]:
        """Some edges in processing order."""
        return map(_ends, in_order(pieces, ["rank", "tie"], self.plan.results))

    def edges(self, kind: str, cluster: np.ndarray | None) -> Iterator[np.ndarray]:
        """Block by block, the edges between nodes, or between their clusters."""
        if kind == "edges":
            self.voxel_edges = self.graph_edges = 0
        for block in range(len(self.plan.tiling)):
            with Ledger(self.plan, "edges").read(block) as arrays:
                stored, voxel_edges = arrays[kind], int(arrays["voxel_edges"])
            edges = np.empty(len(stored), _EDGE)
            edges["rank"], edges["tie"] = -stored["priority"], stored["tie"]
            edges["repels"] = stored["repels"]
            for end in "uv":
                nodes = self.starts[stored[end] >> 32] + stored[end].astype(np.uint32)
                edges[end] = nodes if cluster is None else cluster[nodes]
            edges = edges.compress(edges["u"] != edges["v"])
            if kind == "edges":
                self.voxel_edges += voxel_edges
                self.graph_edges += len(edges)
            yield edges


def _ends(edges: np.ndarray) -> Edges:
    return edges["u"], edges["v"], edges["repels"]


def _that_matter(nodes: _Nodes, start: np.ndarray | None) -> Iterator[np.ndarray]:
    """A repulsion is idle unless attractive edges connect its ends. Under a bias, most are."""
    attractive = (_ends(part.compress(~part["repels"])) for part in nodes.edges("edges", start))
    component = solve_ordered(len(nodes), attractive)
    for part in nodes.edges("edges", start):
        yield part.compress(component[part["u"]] == component[part["v"]])


def merge_fragments(plan: Plan, index: int, threads: int) -> float:
    nodes = _read_nodes(plan)
    has_seed, start = np.zeros(len(nodes), bool), None
    has_seed[nodes.seeded] = True
    if len(nodes.seeded):
        start = np.arange(len(nodes), dtype=np.uint32)
        start[nodes.seeded] = nodes.seeded[by_seed(nodes.seed)]
    cluster = solve_anchored(has_seed, nodes.ordered(_that_matter(nodes, start)))
    if start is not None:
        cluster = look_up(cluster, start, start)

    stays = _is_large(nodes, cluster) | has_seed
    is_object = ~_is_background(nodes, cluster) | has_seed
    if plan.absorbs_small:
        pairs = (
            (u[both], v[both])
            for u, v, _ in nodes.ordered(nodes.edges("joins", cluster))
            for both in [is_object[u] & is_object[v]]
        )
        look_up(join_small(stays, pairs), cluster, cluster)
        stays[:] = True
    leads = _leaders(nodes, cluster, stays & is_object & ~has_seed)

    unseeded = nodes.unseeded_settled + int(leads.sum())
    largest = nodes.largest_seed + unseeded
    dtype = "uint64" if "linkage" in plan.steps else label_type(plan, largest)
    labels = np.zeros(len(nodes), np.uint64)
    labels[nodes.seeded] = nodes.seed
    write_tables(plan, nodes.starts, cluster, leads, labels, nodes.largest_seed + 1)
    Ledger(plan, "merge").commit(
        index,
        dtype=np.array(dtype),
        largest_id=np.uint64(largest % 2**64),
        segments=unseeded + nodes.seeds_in_use,
        edges=nodes.voxel_edges,
        open_fragments=len(cluster),
        fragment_edges=nodes.graph_edges,
    )
    return 0.0


def _is_large(nodes: _Nodes, cluster: np.ndarray) -> np.ndarray:
    """For each cluster, whether `--min-size` keeps it."""
    if (least := nodes.plan.request.options.min_size) <= 1:
        return np.ones(len(cluster), bool)
    size = np.zeros(len(cluster), np.int64)
    for _, own, arrays in nodes.stored("size", "is_open"):
        np.add.at(size, cluster[own], arrays["size"][arrays["is_open"]].astype(np.int64))
    return size >= least


def _is_background(nodes: _Nodes, cluster: np.ndarray) -> np.ndarray:
    """For each cluster, whether `--min-affinity` makes it 0."""
    is_background = np.zeros(len(cluster), bool)
    if (threshold := nodes.plan.request.options.min_affinity) is None:
        return is_background
    means = np.zeros(len(cluster), MEAN)
    for _, own, arrays in nodes.stored("means"):
        for name in ("sum", "count"):
            np.add.at(means[name], cluster[own], arrays["means"][name])
    for _, own, arrays in nodes.stored("unit"):
        is_background[own] = is_weak(means[own], float(arrays["unit"]), threshold)
    return is_background


def _leaders(nodes: _Nodes, cluster: np.ndarray, is_numbered: np.ndarray) -> np.ndarray:
    """The node with a cluster's first voxel leads it, and gives it its place in the numbering."""
    plan, leads = nodes.plan, np.zeros(len(cluster), bool)

    def firsts() -> Iterator[tuple[slice, np.ndarray]]:
        for block, own, arrays in nodes.stored("first", "is_open"):
            voxels = arrays["first"][arrays["is_open"]]
            yield own, flat_in_volume(voxels, plan.tiling.box(block), plan.shape)

    least = np.full(len(cluster), np.iinfo(np.int64).max)
    for own, first in firsts():
        np.minimum.at(least, cluster[own], first)
    for own, first in firsts():
        leads[own] = (least[cluster[own]] == first) & is_numbered[cluster[own]]
    return leads


def _read_nodes(plan: Plan) -> _Nodes:
    starts, seeded, seeds, in_use = [0], [], [], []
    largest_seed = settled = 0
    for block in range(len(plan.tiling)):
        with Ledger(plan, "fragments").read(block) as arrays:
            fragments = Fragments.load(arrays)
            largest_seed = max(largest_seed, int(arrays["largest_seed"]))
        seed = fragments.seed[fragments.is_open]
        seeded.append(np.flatnonzero(seed) + starts[-1])
        seeds.append(seed[seed != 0])
        starts.append(starts[-1] + len(seed))
        in_use.append(fragments.seed[fragments.seed != 0])
        settled += int(fragments.is_settled.sum())
    if starts[-1] > MAX_VOXELS:
        raise InputError(
            f"{starts[-1]:,} fragments touch the blocks' faces, and the merge step holds at most "
            f"{MAX_VOXELS:,}. Use a larger --block-shape, or a --mask."
        )
    nodes, seed, used = map(np.concatenate, (seeded, seeds, in_use))
    return _Nodes(plan, np.array(starts), nodes, seed, len(np.unique(used)), largest_seed, settled)


def label_type(plan: Plan, largest: int) -> str:
    dtype = plan.request.options.dtype or ("uint32" if largest < 2**32 else "uint64")
    if largest > np.iinfo(dtype).max:
        remedy = "Use smaller seed IDs" if largest >= 2**64 else "Leave out --dtype"
        raise InputError(
            f"The result has IDs up to {largest:,}, but {dtype} holds at most "
            f"{np.iinfo(dtype).max:,}. {remedy}."
        )
    return dtype
