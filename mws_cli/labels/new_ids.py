"""From a table, the new ID of each label that a volume has."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mws_cli.core.graph import cluster_edges
from mws_cli.core.ids import by_seed, final_ids
from mws_cli.diagnosis.concerns import Concern
from mws_cli.labels.census import Census, Held
from mws_cli.tables.edits import CLUSTERS, Edits
from mws_cli.text.wording import counted


class NewIds(NamedTuple):
    """`ids` has an entry for each of the census's. `rows` of the table were used."""

    ids: np.ndarray
    rows: int
    notes: list[str]
    concerns: list[Concern]


def check_rows(edits: Edits) -> None:
    """The faults that show without the labels."""
    if edits.joins:
        for row in np.flatnonzero((edits.pairs == 0).any(axis=1))[:1]:
            raise edits.fault(
                row, "0 is the background, and never merges. To delete, use a table of id,label."
            )
        return
    old, new = edits.pairs.T
    _, first, group = np.unique(old, return_index=True, return_inverse=True)
    for row in np.flatnonzero(new != new[first[group]])[:1]:
        other = first[group[row]]
        raise edits.fault(
            row,
            f"{old[row]} gets the label {new[row]}, but {new[other]} on {edits.place(other)}. "
            "Remove one of the two.",
        )


def mapped(census: Census, edits: Edits) -> NewIds:
    """Each listed ID becomes its label, all at once. The others stay."""
    index, is_there = census.find(edits.pairs[:, 0])
    ids, is_listed = census.ids.copy(), np.zeros(len(census.ids), bool)
    ids[index[is_there]], is_listed[index[is_there]] = edits.pairs[is_there, 1], True
    doubts = []
    if (absent := np.flatnonzero(~is_there)).size:
        doubts.append(
            f"{census.name} lacks {counted(len(absent), 'ID')} of {edits.name}, first "
            f"{edits.pairs[absent[0], 0]} on {edits.place(absent[0])}. Check that the table was "
            "made for these labels."
        )
    if ids[0] and census.voxels[0]:
        doubts.append(f"{edits.name} gives the background, 0, the label {ids[0]}. Check that row.")
    kept = census.ids[1:][~is_listed[1:]]
    if edits.columns == CLUSTERS and (met := kept[np.isin(kept, ids[is_listed])]).size:
        doubts.append(
            f"{edits.name} does not list {counted(len(met), 'ID')} that a cluster has as its label "
            f"too, first {met[0]}, so each joins that cluster. Add a row with a free label for "
            "each."
        )
    return NewIds(ids, len(index), [], [Concern("fragments", doubt) for doubt in doubts])


def merged(census: Census, edits: Edits, threshold: float | None) -> NewIds:
    """Join the rows' fragments, and number the objects as mean linkage does."""
    index, is_there = census.find(edits.pairs)
    for row, side in np.argwhere(~is_there)[:1]:
        raise edits.fault(
            row,
            f"{census.name} has no label {edits.pairs[row, side]}. Merges apply to the fragments "
            "that they were made from, not to the merged labels.",
        )
    used = len(index)
    if threshold is not None:
        used = int(np.append(edits.scores <= threshold, True).argmax())

    # Nodes are in order of first appearance, after 0.
    order = np.insert(np.argsort(census.first[1:]) + 1, 0, 0)
    node = np.argsort(order)
    seeds = census.seeds or Held(np.zeros(len(order), np.uint64), 0)
    seed, largest = seeds.ids[order], seeds.largest
    roots = _roots(seed, node[index[:used]], edits)
    if census.earlier:
        seed = _inherited(roots, seed, census.earlier.ids[order], census.voxels[order])
        largest = max(largest, census.earlier.largest)
    ids = final_ids(seed, roots, largest)[0][node]
    return NewIds(ids, used, list(_notes(edits, threshold, used)), [])


def _roots(seed: np.ndarray, ends: np.ndarray, edits: Edits) -> np.ndarray:
    """Each node's first of its object. Nodes with one seed start as one."""
    start, seeded = by_seed(seed), np.flatnonzero(seed)

    def after(rows: int) -> np.ndarray:
        joined, roots = (
            cluster_edges(start[ends[:rows]], np.ones(rows)),
            np.arange(len(seed), dtype=np.uint32),
        )
        first = np.unique(joined.labels, return_index=True)[1]
        roots[joined.nodes] = joined.nodes[first][joined.labels - 1]
        return roots[start]

    def joins_seeds(roots: np.ndarray) -> bool:
        return len(np.unique(roots[seeded])) < len(np.unique(start[seeded]))

    if joins_seeds(roots := after(len(ends))):
        row = bisect_left(range(len(ends)), True, key=lambda row: joins_seeds(after(row + 1)))
        roots = after(row + 1)
        first, second = np.unique(seed[seeded[roots[seeded] == roots[ends[row, 0]]]])
        raise edits.fault(
            row,
            f"this joins the seeds {first} and {second}, which are two objects. Remove the row, or "
            "give both one seed.",
        )
    return roots


def _inherited(
    roots: np.ndarray, seed: np.ndarray, earlier: np.ndarray, voxels: np.ndarray
) -> np.ndarray:
    """The ID that each root keeps, or 0.

    An object and an earlier ID go together if each is the other's largest share. A seed outweighs
    any share, and a tie goes to the first object and the lower ID.
    """
    ids, weights = np.where(seed != 0, seed, earlier), np.where(seed != 0, np.inf, voxels)
    pairs, pair = np.unique(np.stack([roots, ids], 1)[ids != 0], axis=0, return_inverse=True)
    shares = np.bincount(pair.reshape(-1), weights[ids != 0])
    pairs = pairs[np.argsort(-shares, kind="stable")]
    of_object, of_id = (np.unique(side, return_index=True)[1] for side in pairs.T)
    best = np.intersect1d(of_object, of_id)
    kept = np.zeros(len(roots), np.uint64)
    kept[pairs[best, 0]] = pairs[best, 1]
    return kept


def _notes(edits: Edits, threshold: float | None, used: int) -> Iterator[str]:
    if threshold is None:
        return
    if used == len(edits.scores):
        yield (
            f"Every score in {edits.name} is above {threshold:g}. If it was made at a higher "
            "threshold, it lacks the merges in between, and these are the labels of that threshold."
        )
    elif (later := used + np.flatnonzero(edits.scores[used:] > threshold)).size:
        yield (
            f"The merges end before {edits.place(used)}, which leaves out "
            f"{counted(len(later), 'later row')} above {threshold:g}, last on "
            f"{edits.place(later[-1])}. If you added a row, move it to the top."
        )
