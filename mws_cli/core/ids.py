"""64-bit IDs of seeds and nodes, as the small indices that the core works with."""

from collections.abc import Sequence

import numpy as np

from mws_cli.core.native import Run, adopt, ffi, lib, pointer
from mws_cli.errors import InputError
from mws_cli.text.wording import counted

_PIECE = 2**18


def index_by_appearance(ids: np.ndarray, threads: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The distinct 64-bit IDs in order of appearance, and each given ID's index among them."""
    ids = np.ascontiguousarray(ids)
    indices = np.empty(ids.shape, np.uint32)
    address, count = ffi.new("uint64_t **"), ffi.new("uint32_t *")
    with Run(threads) as run:
        arrays = pointer(ids, "uint64_t"), pointer(indices, "uint32_t")
        run.call(lib.mws_index_ids, run.handle, ids.size, *arrays, address, count)
    return adopt(address[0], count[0], ids.dtype), indices


def index_ids(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct 64-bit IDs in ascending order, and each given ID's uint32 index among them."""
    distinct, indices = index_by_appearance(ids)
    order = np.argsort(distinct)
    ranks = np.empty(len(order), np.uint32)
    ranks[order] = np.arange(len(order), dtype=np.uint32)
    return distinct[order], look_up(ranks, indices, indices)


def look_up(table: np.ndarray, indices: np.ndarray, out: np.ndarray) -> np.ndarray:
    """`out[...] = table[indices]` in pieces, as NumPy widens the indices to 64 bits first."""
    flat_indices, flat_out = indices.reshape(-1), out.reshape(-1)
    for start in range(0, indices.size, _PIECE):
        piece = slice(start, start + _PIECE)
        flat_out[piece] = table.take(flat_indices[piece])
    return out


def check_fits(labels: np.ndarray, dtype: str | None, segments: int) -> np.dtype:
    """The type to store labels in. IDs are never wrapped."""
    wanted = np.dtype(dtype or labels.dtype)
    if not np.can_cast(labels.dtype, wanted) and (top := int(labels.max())) > np.iinfo(wanted).max:
        raise InputError(
            f"The result has {counted(segments, 'segment')} with IDs up to {top:,}, but {wanted} "
            f"holds at most {np.iinfo(wanted).max:,}. Leave out --dtype, or use {labels.dtype}."
        )
    return wanted


def by_seed(seed: np.ndarray) -> np.ndarray:
    """Each node as a cluster of its own, but for those that share a seed."""
    cluster = np.arange(len(seed), dtype=np.uint32)
    seeded = np.flatnonzero(seed)
    _, first, group = np.unique(seed[seeded], return_index=True, return_inverse=True)
    cluster[seeded] = seeded[first][group]
    return cluster


def run_starts(flat: np.ndarray) -> np.ndarray:
    """Where each run of equal labels starts. Runs are far fewer than voxels."""
    return np.flatnonzero(np.insert(flat[1:] != flat[:-1], 0, True))


def sizes_of(labels: np.ndarray, count: int) -> np.ndarray:
    """The voxels of 0 and of each label up to `count`."""
    flat, sizes = labels.reshape(-1), np.zeros(count + 1, np.int64)
    for start in range(0, flat.size, 16 * _PIECE):
        starts = run_starts(piece := flat[start : start + 16 * _PIECE])
        np.add.at(sizes, piece[starts], np.diff(starts, append=piece.size))
    return sizes


def compact(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """0 and the IDs in order of appearance; their first voxels; and the labels as their indices."""
    flat = labels.reshape(-1)
    starts = run_starts(flat)
    ids, indices = index_by_appearance(np.insert(flat[starts].astype(np.uint64), 0, 0))
    first = np.searchsorted(
        np.maximum.accumulate(indices[1:]), np.arange(len(ids), dtype=np.uint32)
    )
    return (
        ids,
        starts[first.clip(max=len(starts) - 1)],
        indices[1:].repeat(np.diff(starts, append=flat.size)).reshape(labels.shape),
    )


def connected_pieces(
    labels: np.ndarray, offsets: Sequence[Sequence[int]], threads: int = 1
) -> tuple[np.ndarray, int]:
    """Cut 32-bit labels into the pieces that these z, y, x steps connect, and count them."""
    pieces, count = np.array(labels, np.uint32, order="C"), ffi.new("uint32_t *")
    steps = pointer(np.array(offsets, np.int64), "int64_t")
    with Run(threads) as run:
        arguments = (1, *pieces.shape)[-3:], len(offsets), steps, pointer(pieces, "uint32_t")
        run.call(lib.mws_split_labels, run.handle, *arguments, count)
    return pieces, int(count[0])


def place_seeds(seeds: np.ndarray, mask: np.ndarray | None, labels: np.ndarray) -> np.ndarray:
    """Write the core's starting labels 1, 2, ... on the seeded voxels, and return their IDs."""
    seeds, labels, found = seeds.reshape(-1), labels.reshape(-1), []
    pieces = [slice(start, start + _PIECE) for start in range(0, seeds.size, _PIECE)]
    for piece in pieces:
        seeded = seeds[piece] != 0 if mask is None else (seeds[piece] != 0) & mask.ravel()[piece]
        own, indices = index_by_appearance(seeds[piece][seeded].astype(np.uint64, copy=False))
        labels[piece][seeded] = indices + np.uint32(1)
        found.append(own)
    # In order of appearance, neighbouring seeds are neighbours in the core's arrays too.
    ids, indices = index_by_appearance(np.concatenate(found))
    tables = np.split(indices + np.uint32(1), np.cumsum([*map(len, found)]))
    for piece, table in zip(pieces[1:], tables[1:], strict=False):
        look_up(np.insert(table, 0, 0), labels[piece], labels[piece])
    return ids


def seeds_of(ids: np.ndarray, segment: np.ndarray, seed: np.ndarray) -> np.ndarray:
    """Each segment's seed or 0, given where segments and seeds meet. `ids` is for messages."""
    found = np.zeros(len(ids), np.uint64)
    segment, seed = segment[segment != 0], seed[segment != 0].astype(np.uint64)
    found[segment] = seed
    if (clash := np.flatnonzero(found[segment] != seed)).size:
        where = segment[clash[0]]
        raise InputError(
            f"Fragment {ids[where]} holds the seeds {found[where]} and {seed[clash[0]]}, and a "
            "fragment is never split. Remove one, or make the fragments with these --seeds."
        )
    return found


def final_ids(seed: np.ndarray, roots: np.ndarray, largest_seed: int) -> tuple[np.ndarray, int]:
    """For segments in order of first appearance, their clusters' IDs; and the number of clusters.

    A cluster has its seed's ID. The others count on from the largest seed, and 0 stays 0.
    """
    ids = np.zeros(len(seed), np.uint64)
    ids[roots[seed != 0]] = seed[seed != 0]
    is_root = roots == np.arange(len(roots))
    is_root[0] = False
    unseeded = np.flatnonzero(is_root & (ids == 0))
    if (top := largest_seed + len(unseeded)) >= 2**64:
        raise InputError(
            f"The largest seed, {largest_seed}, leaves no 64-bit IDs for the "
            f"{counted(len(unseeded), 'segment')} without a seed. Use smaller seed IDs."
        )
    ids[unseeded] = np.arange(1, len(unseeded) + 1, dtype=np.uint64) + np.uint64(largest_seed)
    return ids[roots].astype(np.uint32 if top < 2**32 else np.uint64), int(is_root.sum())
