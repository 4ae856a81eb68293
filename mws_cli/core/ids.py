"""64-bit IDs of seeds and nodes, as the small indices that the core works with."""

import numpy as np

from mws_cli.core.native import Run, adopt, ffi, lib, pointer
from mws_cli.errors import InputError
from mws_cli.text.wording import counted


def _index_by_appearance(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ids = np.ascontiguousarray(ids)
    indices = np.empty(ids.shape, np.uint32)
    address, count = ffi.new("uint64_t **"), ffi.new("uint32_t *")
    with Run() as run:
        arrays = pointer(ids, "uint64_t"), pointer(indices, "uint32_t")
        run.call(lib.mws_index_ids, run.handle, ids.size, *arrays, address, count)
    return adopt(address[0], count[0], ids.dtype), indices


def index_ids(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct 64-bit IDs in ascending order, and each given ID's uint32 index among them."""
    distinct, indices = _index_by_appearance(ids)
    order = np.argsort(distinct)
    ranks = np.empty(len(order), np.uint32)
    ranks[order] = np.arange(len(order), dtype=np.uint32)
    return distinct[order], look_up(ranks, indices, indices)


def look_up(table: np.ndarray, indices: np.ndarray, out: np.ndarray) -> np.ndarray:
    """`out[...] = table[indices]` in pieces, as NumPy widens the indices to 64 bits first."""
    flat_indices, flat_out = indices.reshape(-1), out.reshape(-1)
    for start in range(0, indices.size, 2**18):
        piece = slice(start, start + 2**18)
        flat_out[piece] = table.take(flat_indices[piece])
    return out


class SeedIds:
    """Turns seeds into the core's starting labels 1, 2, ..., and its result back into IDs."""

    def __init__(self, seeds: np.ndarray, mask: np.ndarray | None, labels: np.ndarray) -> None:
        if seeds.shape != labels.shape:
            raise InputError(
                f"The seeds have shape {seeds.shape}, but the volume has {labels.shape}. "
                "Give seeds of the volume's shape."
            )
        if seeds.dtype.kind not in "bui" or seeds.min(initial=0) < 0:
            raise InputError("Seeds must be whole numbers, with 0 for no seed and none negative.")
        self.largest = int(seeds.max(initial=0))
        seeded = seeds != 0 if mask is None else (seeds != 0) & mask
        # In order of appearance, neighbouring seeds are neighbours in the core's arrays too.
        self.ids, indices = _index_by_appearance(seeds[seeded].astype(np.uint64, copy=False))
        labels[seeded] = indices + np.uint32(1)

    def restore(self, labels: np.ndarray, segments: int) -> np.ndarray:
        """Seeded segments get their IDs back, and the others follow the largest seed."""
        others = segments - len(self.ids)
        top = self.largest + others
        if top >= 2**64:
            raise InputError(
                f"The largest seed, {self.largest}, leaves no 64-bit IDs for the {others:,} "
                "segments without a seed. Use smaller seed IDs."
            )
        table = np.zeros(segments + 1, np.uint32 if top < 2**32 else np.uint64)
        table[1 : len(self.ids) + 1] = self.ids
        table[len(self.ids) + 1 :] = np.arange(1, others + 1, dtype=table.dtype) + self.largest
        out = labels if table.dtype == labels.dtype else np.empty(labels.shape, table.dtype)
        return look_up(table, labels, out)


def check_fits(labels: np.ndarray, dtype: str | None, segments: int) -> np.dtype:
    """The type to store labels in. IDs are never wrapped."""
    wanted = np.dtype(dtype or labels.dtype)
    if not np.can_cast(labels.dtype, wanted) and (top := int(labels.max())) > np.iinfo(wanted).max:
        raise InputError(
            f"The result has {counted(segments, 'segment')} with IDs up to {top:,}, but {wanted} "
            f"holds at most {np.iinfo(wanted).max:,}. Leave out --dtype, or use {labels.dtype}."
        )
    return wanted
