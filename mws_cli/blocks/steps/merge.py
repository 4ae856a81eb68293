"""Step 3: the Mutex Watershed on the open fragments, which are all that is held in memory."""

from dataclasses import dataclass

import numpy as np

from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.steps.anchored import join_small, processing_order, solve_anchored
from mws_cli.blocks.steps.numbering import write_tables
from mws_cli.blocks.steps.records import Fragments
from mws_cli.blocks.tiling import flat_in_volume
from mws_cli.core.grid import MAX_VOXELS
from mws_cli.core.ids import by_seed
from mws_cli.core.linkage import MEAN, is_weak
from mws_cli.errors import InputError


@dataclass(frozen=True)
class _Nodes:
    """The open fragments in block order. Those of block b start at `starts[b]`."""

    starts: np.ndarray
    first: np.ndarray
    size: np.ndarray
    seed: np.ndarray
    seeds_in_use: int
    largest_seed: int
    unseeded_settled: int


def merge_fragments(plan: Plan, index: int, threads: int) -> float:
    nodes = _read_nodes(plan)
    cluster = by_seed(nodes.seed)
    u, v, repels, voxel_edges = _read_edges(plan, "edges", nodes.starts, cluster)
    cluster, graph_edges = solve_anchored(nodes.seed != 0, u, v, repels)[cluster], len(u)
    del u, v, repels

    size = np.bincount(cluster, nodes.size, len(cluster))
    stays = (size >= plan.request.options.min_size) | (nodes.seed != 0)
    is_object = ~_is_background(plan, cluster) | (nodes.seed != 0)
    if plan.absorbs_small:
        u, v, *_ = _read_edges(plan, "joins", nodes.starts, cluster)
        joins = is_object[u] & is_object[v]
        cluster = join_small(stays, u[joins], v[joins])[cluster]
        stays[:] = True
    stays &= is_object

    # The node with a cluster's first voxel leads it, and gives it its place in the numbering.
    first = np.full(len(cluster), np.iinfo(np.int64).max)
    np.minimum.at(first, cluster, nodes.first)
    leads = (first[cluster] == nodes.first) & (stays & (nodes.seed == 0))[cluster]
    unseeded = nodes.unseeded_settled + int(leads.sum())
    largest = nodes.largest_seed + unseeded
    dtype = "uint64" if "linkage" in plan.steps else label_type(plan, largest)
    write_tables(plan, nodes.starts, cluster, leads, nodes.seed, nodes.largest_seed + 1)
    Ledger(plan, "merge").commit(
        index,
        dtype=np.array(dtype),
        largest_id=np.uint64(largest % 2**64),
        segments=unseeded + nodes.seeds_in_use,
        edges=voxel_edges,
        open_fragments=len(cluster),
        fragment_edges=graph_edges,
    )
    return 0.0


def _is_background(plan: Plan, cluster: np.ndarray) -> np.ndarray:
    """For each cluster, whether `--min-affinity` makes it 0."""
    if (threshold := plan.request.options.min_affinity) is None:
        return np.zeros(len(cluster), bool)
    parts, unit, means = [np.zeros(0, MEAN)], 1.0, np.zeros(len(cluster), MEAN)
    for block in range(len(plan.tiling)):
        with Ledger(plan, "fragments").read(block) as arrays:
            if "means" in arrays:
                parts.append(arrays["means"])
                unit = float(arrays["unit"])
    for name in ("sum", "count"):
        np.add.at(means[name], cluster, np.concatenate([part[name] for part in parts]))
    return is_weak(means, unit, threshold)


def _read_nodes(plan: Plan) -> _Nodes:
    tiling, ledger = plan.tiling, Ledger(plan, "fragments")
    firsts, sizes, seeds, in_use = [], [], [], []
    largest_seed = settled = 0
    for block in range(len(tiling)):
        with ledger.read(block) as arrays:
            fragments = Fragments.load(arrays)
            largest_seed = max(largest_seed, int(arrays["largest_seed"]))
        chosen = fragments.is_open
        firsts.append(flat_in_volume(fragments.first[chosen], tiling.box(block), plan.shape))
        sizes.append(fragments.size[chosen])
        seeds.append(fragments.seed[chosen])
        in_use.append(fragments.seed[fragments.seed != 0])
        settled += int(fragments.is_settled.sum())
    starts = np.cumsum([0, *map(len, sizes)])
    if starts[-1] > MAX_VOXELS:
        raise InputError(
            f"{starts[-1]:,} fragments touch the blocks' faces, and the merge step holds at most "
            f"{MAX_VOXELS:,}. Use a larger --block-shape, or a --mask."
        )
    first, size, seed, used = map(np.concatenate, (firsts, sizes, seeds, in_use))
    return _Nodes(starts, first, size, seed, len(np.unique(used)), largest_seed, settled)


def _read_edges(
    plan: Plan, kind: str, starts: np.ndarray, cluster: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The clusters at each end and `repels`, in processing order; and the edges between voxels."""
    ledger, voxel_edges = Ledger(plan, "edges"), 0
    parts: dict[str, list[np.ndarray]] = {k: [] for k in ("priority", "tie", "u", "v", "repels")}
    for block in range(len(plan.tiling)):
        with ledger.read(block) as arrays:
            edges = arrays[kind]
            voxel_edges += int(arrays["voxel_edges"])
        u, v = (_clusters_at(edges[end], starts, cluster) for end in "uv")
        for name, column in parts.items():
            column.append({"u": u, "v": v}.get(name, edges[name])[u != v])
    order = processing_order(*(np.concatenate(parts.pop(name)) for name in ("priority", "tie")))
    u, v, repels = (np.concatenate(parts.pop(name))[order] for name in ("u", "v", "repels"))
    return u, v, repels, voxel_edges


def _clusters_at(ends: np.ndarray, starts: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    return cluster[starts[ends >> 32] + ends.astype(np.uint32)]


def label_type(plan: Plan, largest: int) -> str:
    dtype = plan.request.options.dtype or ("uint32" if largest < 2**32 else "uint64")
    if largest > np.iinfo(dtype).max:
        remedy = "Use smaller seed IDs" if largest >= 2**64 else "Leave out --dtype"
        raise InputError(
            f"The result has IDs up to {largest:,}, but {dtype} holds at most "
            f"{np.iinfo(dtype).max:,}. {remedy}."
        )
    return dtype
