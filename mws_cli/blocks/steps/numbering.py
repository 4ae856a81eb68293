"""Number all segments in order of first appearance in the volume, without holding them all.

A segment's number is the count of segments that start in earlier rows of voxels, plus its place
in its own row. So one layer of blocks at a time is read twice: to count by row, and to number.

The result is one file of 64-bit integers, of which a `write` task reads its own slices:

    where each block's fragments start, and an end; the same for its open fragments
    a label for each fragment, 0 if it is open or has a host
    a label for each open fragment
"""

import math
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from mws_cli.blocks.ledger import Ledger, discard_damaged, tables_path
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.steps.records import Fragments, unpack
from mws_cli.blocks.tiling import flat_in_volume
from mws_cli.volumes.saving.staging import publish, staged, writing

_WORD = np.dtype("<u8")


def write_tables(
    plan: Plan,
    node_starts: np.ndarray,
    cluster: np.ndarray,
    leads: np.ndarray,
    cluster_labels: np.ndarray,
    lowest: int,
) -> None:
    """Number the settled fragments and the nodes that lead a cluster, from `lowest` on.

    `cluster_labels` comes with the seeds, and gets the other labels.
    """
    table_starts = [2 * len(node_starts)]
    with writing(tables_path(plan)), staged(tables_path(plan)) as built:
        with built.open("wb") as stream:
            stream.seek(table_starts[0] * _WORD.itemsize)
            for block, (fragments, labels) in enumerate(_labels(plan, node_starts, leads, lowest)):
                own = slice(*node_starts[block : block + 2])
                cluster_labels[cluster[own][leads[own]]] = labels[fragments.is_open][leads[own]]
                _append(stream, labels)
                table_starts.append(table_starts[-1] + len(labels))
            for own_clusters in np.split(cluster, node_starts[1:-1]):
                _append(stream, cluster_labels[own_clusters])
            stream.seek(0)
            _append(stream, np.concatenate([table_starts, table_starts[-1] + node_starts]))
        publish(built, tables_path(plan))


def _append(stream: BinaryIO, words: np.ndarray) -> None:
    stream.write(words.astype(_WORD, copy=False).data)


def _labels(
    plan: Plan, node_starts: np.ndarray, leads: np.ndarray, lowest: int
) -> Iterator[tuple[Fragments, np.ndarray]]:
    """For each block in turn, its fragments and the labels of those that start a segment."""
    tiling, ledger = plan.tiling, Ledger(plan, "fragments")
    per_layer = math.prod(tiling.counts[1:])
    layer_rows = plan.block_shape[0] * math.prod(plan.shape[1:-1])

    def starters(block: int) -> tuple[Fragments, np.ndarray, np.ndarray]:
        """Those that start a segment, in order, and the row in the layer where each does so."""
        with ledger.read(block) as arrays:
            fragments = Fragments.load(arrays)
        starts = fragments.is_settled
        starts[fragments.is_open] = leads[slice(*node_starts[block : block + 2])]
        chosen = np.flatnonzero(starts)
        chosen = chosen[np.argsort(fragments.first[chosen])]
        voxels = flat_in_volume(fragments.first[chosen], tiling.box(block), plan.shape)
        return fragments, chosen, voxels // plan.shape[-1] % layer_rows

    for layer in range(0, len(tiling), per_layer):
        counts = np.zeros(layer_rows, np.uint64)
        for block in range(layer, layer + per_layer):
            np.add.at(counts, starters(block)[2], np.uint64(1))
        following = np.cumsum(counts) - counts + np.uint64(lowest % 2**64)
        lowest += int(counts.sum())
        for block in range(layer, layer + per_layer):
            fragments, chosen, rows = starters(block)
            place_in_row = np.arange(len(rows)) - np.searchsorted(rows, rows)
            labels = fragments.seed.copy()
            labels[chosen] = following[rows] + place_in_row.astype(np.uint64)
            np.add.at(following, rows, np.uint64(1))
            yield fragments, labels


def _read_table(plan: Plan, block: int, fragments: Fragments) -> np.ndarray:
    """The final label of each of a block's fragments."""
    try:
        labels = _slice(plan, block)
        labels[fragments.is_open] = _slice(plan, len(plan.tiling) + 1 + block)
    except (FileNotFoundError, EOFError, ValueError, OverflowError) as error:
        raise discard_damaged(plan, tables_path(plan)) from error
    return labels[fragments.host]


def _slice(plan: Plan, entry: int) -> np.ndarray:
    start, stop = _words(plan, entry, 2).tolist()
    return _words(plan, start, stop - start)


def _words(plan: Plan, start: int, count: int) -> np.ndarray:
    words = np.fromfile(tables_path(plan), _WORD, count, offset=start * _WORD.itemsize)
    if len(words) < count:
        raise EOFError
    return words


def merged_block(plan: Plan, block: int) -> tuple[np.ndarray, np.ndarray] | None:
    """A block's label for each fragment, and its voxels as fragments. None if all are masked."""
    with Ledger(plan, "fragments").read(block) as arrays:
        fragments, packed = Fragments.load(arrays), arrays.get("volume")
    if packed is None:
        return None
    return _read_table(plan, block, fragments), unpack(packed, plan.tiling.box(block))
