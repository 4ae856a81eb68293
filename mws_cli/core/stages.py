"""From a loaded grid to labels: the fragments, background, sizes, and mean linkage."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mws_cli.core.distance import distance_fragments
from mws_cli.core.grid import Grid, Segments
from mws_cli.core.ids import compact, final_ids, look_up, place_seeds, seeds_of, sizes_of
from mws_cli.core.linkage import all_merges, is_weak, mean_linkage, pairs_of, seed_rows
from mws_cli.core.native import OnProgress, Run
from mws_cli.core.threshold import Curve, choose_threshold, tally
from mws_cli.errors import InputError
from mws_cli.options.declarations import Options, Parameters


class Scores(NamedTuple):
    """Each voxel's best class, as uint16 from 1, and its score as float64."""

    classes: np.ndarray
    scores: np.ndarray


@dataclass(frozen=True)
class Segmentation:
    labels: np.ndarray
    segments: int
    classes: np.ndarray | None = None
    parallel_seconds: float = 0.0
    """The part of a one-thread run that more threads could have shared."""
    curve: Curve | None = None
    """How the threshold was chosen, if it was left to the data."""
    fragments: np.ndarray | None = None
    """On request, the labels before linkage."""
    merges: np.ndarray | None = None
    """On request, the ROW records that lead from the fragments to the labels."""


def segment_grid(
    grid: Grid,
    seeds: np.ndarray | None = None,
    threads: int = 1,
    progress: OnProgress | None = None,
    scores: Scores | None = None,
    with_fragments: bool = False,
    with_merges: bool = False,
) -> Segmentation:
    """Every stage that the grid's parameters ask for. `progress` may raise to cancel."""
    with Run(threads, progress) as run:
        segments = watershed(grid, seeds, run, scores)
        tidy(grid, segments, grid.parameters, run)
        seconds = run.parallel_seconds
    seed, labels = seed_table(segments), segments.labels
    result, alone = Segmentation(labels, segments.count), np.arange(len(seed))
    if grid.parameters.agglomerate is not None:
        ids = final_ids(seed, alone, _largest(seeds))[0] if with_fragments or with_merges else None
        before = None
        if ids is not None and with_fragments:
            before = look_up(ids, labels, grid.zeros(labels.shape, ids.dtype))
        contacts = contacts_of(grid, segments, threads)
        result = _linked(grid, labels, seed, contacts, seeds, ids if with_merges else None)
        result = replace(result, fragments=before)
    elif seeds is not None:
        result = Segmentation(*_numbered(grid, labels, seed, alone, seeds))
    if progress:
        progress(1.0)
    return replace(result, classes=segments.classes, parallel_seconds=seconds)


def agglomerate_fragments(
    grid: Grid,
    fragments: np.ndarray,
    seeds: np.ndarray | None = None,
    threads: int = 1,
    with_merges: bool = False,
) -> Segmentation:
    """Mean linkage alone, on labels with any IDs."""
    ids, _, labels = compact(
        grid.fit(fragments, "fragments' array") if grid.mask is None else fragments * grid.mask
    )
    seed = (
        np.zeros(len(ids), np.uint64)
        if seeds is None
        else seeds_of(ids, labels[seeds != 0], seeds[seeds != 0])
    )
    contacts = grid.contacts(labels, threads=threads)
    return _linked(grid, labels, seed, contacts, seeds, ids if with_merges else None)


def _linked(
    grid: Grid,
    labels: np.ndarray,
    seed: np.ndarray,
    contacts: np.ndarray,
    seeds: np.ndarray | None,
    ids: np.ndarray | None,
) -> Segmentation:
    """The merges are recorded if the labels have `ids` to name them by."""
    sizes, unit, rows = partial(sizes_of, labels, len(seed) - 1), grid.affinity_unit, None
    roots, curve = link(seed, contacts, unit, grid.parameters, sizes)
    if ids is not None:
        threshold = curve.threshold if curve else float(grid.parameters.agglomerate or 0)
        again = mean_linkage(seed, contacts, unit, threshold, pairs=pairs_of(ids, contacts))
        rows = np.concatenate([seed_rows(ids, seed), again.rows()])
    return Segmentation(*_numbered(grid, labels, seed, roots, seeds), curve=curve, merges=rows)


def link(
    seed: np.ndarray,
    contacts: np.ndarray,
    unit: float,
    parameters: Options,
    sizes: Callable[[], np.ndarray],
) -> tuple[np.ndarray, Curve | None]:
    """Mean linkage to a threshold, or else to the one that its merges show."""
    if isinstance(threshold := parameters.agglomerate, float):
        return mean_linkage(seed, contacts.copy(), unit, threshold).roots, None
    curve = choose_threshold(
        tally(all_merges(seed, contacts.copy(), unit, sizes())), parameters.boundary_level
    )
    return mean_linkage(seed, contacts.copy(), unit, curve.threshold).roots, curve


def watershed(
    grid: Grid, seeds: np.ndarray | None, run: Run, scores: Scores | None = None
) -> Segments:
    """The first labels: of the Mutex Watershed, or distance fragments."""
    if seeds is not None and (
        grid.fit(seeds, "seeds' array").dtype.kind not in "bui" or seeds.min(initial=0) < 0
    ):
        raise InputError("Seeds must be whole numbers, with 0 for no seed and none negative.")
    if grid.parameters.by_distance:
        return distance_fragments(grid, seeds, run)
    segments = Segments(
        grid.zeros(grid.shape, np.uint32),
        np.zeros(0, np.uint64),
        classes=None if scores is None else scores.classes,
    )
    if seeds is not None:
        segments.seeds = place_seeds(seeds, grid.mask, segments.labels)
    grid.watershed(segments, None if scores is None else scores.scores, run)
    return segments


def tidy(grid: Grid, segments: Segments, parameters: Parameters, run: Run) -> None:
    """Apply `--min-affinity` and then `--min-size`, in place."""
    if parameters.min_affinity is not None:
        means = grid.segment_means(segments.labels, segments.count, threads=run.threads)
        stays = ~is_weak(means, grid.affinity_unit, parameters.min_affinity)
        stays[: len(segments.seeds) + 1], stays[0] = True, False
        look_up(np.cumsum(stays, dtype=np.uint32) * stays, segments.labels, segments.labels)
        segments.count = int(stays.sum())
    if parameters.min_size > 1:
        grid.remove_small(segments, parameters.min_size, parameters.small == "drop", run)


def seed_table(segments: Segments) -> np.ndarray:
    """For 0 and each label, its seed's ID or 0."""
    return np.pad(segments.seeds, (1, segments.count - len(segments.seeds)))


def contacts_of(grid: Grid, segments: Segments, threads: int) -> np.ndarray:
    """Those by which segments may merge: different classes never do."""
    contacts = grid.contacts(segments.labels, threads=threads)
    if segments.classes is None:
        return contacts
    classes = np.zeros(segments.count + 1, np.uint16)
    classes[segments.labels] = segments.classes
    return contacts[classes[contacts["u"]] == classes[contacts["v"]]]


def _largest(seeds: np.ndarray | None) -> int:
    return 0 if seeds is None else int(seeds.max(initial=0))


def _numbered(
    grid: Grid, labels: np.ndarray, seed: np.ndarray, roots: np.ndarray, seeds: np.ndarray | None
) -> tuple[np.ndarray, int]:
    table, count = final_ids(seed, roots, _largest(seeds))
    out = labels if table.dtype == labels.dtype else grid.zeros(labels.shape, table.dtype)
    return look_up(table, labels, out), count
