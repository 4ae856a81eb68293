"""Score one label file against another, a few chunks at a time."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from mws_cli.diagnosis.concerns import Concerns
from mws_cli.diagnosis.warnings.companions import misplaced
from mws_cli.errors import InputError
from mws_cli.evaluation.membranes import cells_between
from mws_cli.evaluation.objects import all_scores
from mws_cli.evaluation.scores import (
    Overlaps,
    count_overlaps,
    pool_overlaps,
)
from mws_cli.evaluation.truth import truth_warnings
from mws_cli.options.parsers import parse_range
from mws_cli.text.wording import counted, shown
from mws_cli.version import __version__
from mws_cli.volumes import Box, View, tiles, whole
from mws_cli.volumes.labels import as_stack, open_labels, read_ids
from mws_cli.volumes.pieces import grown
from mws_cli.volumes.placement import placed

BOX_VOXELS = 1 << 20
LARGEST_BOX = 32 << 20

Figures = dict[str, Any]
Tables = Iterator[tuple[Box, list[Overlaps]]]


def evaluate_files(
    labels: str,
    truth: str,
    *,
    per_slice: bool = False,
    membranes: bool = False,
    slices: str | None = None,
    strict: bool = False,
    threads: int = 1,
    progress: Callable[[float], None] = lambda _: None,
) -> Figures:
    """The scores as JSON values, with what was scored and any `notes` for the user."""
    with open_labels(labels) as proposed, open_labels(truth) as true:
        stack = as_stack(true)
        sections = parse_range(slices or ":", stack.shape[0], "--slices", "the truth's sections")
        part = stack.cropped((sections, *whole(stack.shape[1:])))
        first = sections.start if as_stack(proposed).shape == stack.shape else None
        proposed, true, sections = _matching(as_stack(proposed), stack, sections)
        concerns = Concerns(strict)
        concerns.add(misplaced(proposed, true))
        concerns.add_stored(doubts := truth_warnings(part, first, membranes, per_slice))
        count = partial(_count_box, proposed, true, per_slice, membranes)
        tables = _in_order(count, _boxes(proposed, true, membranes), threads, progress)
        report = _by_section(tables, sections.start) if per_slice else _pooled(tables)
    if not report:
        raise InputError(f"{true.name} is 0 in all the sections scored, and 0 means no truth.")
    return {
        **report,
        "labels": proposed.name,
        "truth": true.name,
        "slices": [sections.start, sections.stop],
        "per_slice": per_slice,
        "membranes": membranes,
        "notes": list(_notes(report, membranes, true.shape[0], bool(doubts))),
        "warnings": concerns.to_json(),
        "version": __version__,
    }


def _matching(labels: View, truth: View, sections: slice) -> tuple[View, View, slice]:
    """Both, cut to the sections. The labels may cover all of the truth, or those sections only."""
    box = (sections, *whole(truth.shape[1:]))
    part = truth.cropped(box)
    if labels.shape == truth.shape:
        return labels.cropped(box), part, sections
    if labels.shape == part.shape:
        return labels, part, sections
    if found := placed(part, labels):
        covered = View(found, "zyx").cropped(found.covered)
        return labels.cropped(found.covered), covered, found.covered[0]
    raise InputError(
        f"{labels.name} is {shown(labels.shape)}, but {truth.name} is {shown(truth.shape)}. They "
        "must have one shape or a voxel size each, unless --slices A:B names the truth's sections "
        "that the labels cover."
    )


def _boxes(labels: View, truth: View, whole_sections: bool) -> list[Box]:
    """Boxes in C order that seldom split a chunk of either volume."""
    step = list(map(min, map(max, labels.chunks, truth.chunks), truth.shape))
    if whole_sections:
        step[1:] = truth.shape[1:]
    step[0] = max(1, min(step[0], LARGEST_BOX // (step[1] * step[2])))
    return list(tiles(whole(truth.shape), grown(step, truth.shape, BOX_VOXELS), truth.chunk_origin))


def _count_box(
    labels: View, truth: View, per_slice: bool, membranes: bool, box: Box
) -> list[Overlaps]:
    """A table for each section of the box, or one for all of it."""
    proposed, true = read_ids(labels, box), read_ids(truth, box)
    if membranes:
        true = cells_between(true, truth.name)
    tables = list(map(count_overlaps, proposed, true))
    if membranes:  # Each box numbers its cells from 1.
        tables = [
            t._replace(true=t.true + (t.true != 0) * np.uint64(box[0].start << 32)) for t in tables
        ]
    return tables if per_slice else [pool_overlaps(tables)]


def _in_order(
    count: Callable[[Box], list[Overlaps]],
    boxes: list[Box],
    threads: int,
    progress: Callable[[float], None],
) -> Tables:
    with ThreadPoolExecutor(threads) as pool:
        for first in range(0, len(boxes), 4 * threads):
            progress(first / len(boxes))
            batch = boxes[first : first + 4 * threads]
            yield from zip(batch, pool.map(count, batch), strict=True)
    progress(1.0)


def _pooled(tables: Tables) -> Figures:
    table = pool_overlaps(parts[0] for _, parts in tables)
    return {**all_scores([table]), **_counts(table)} if table.true.any() else {}


def _by_section(tables: Tables, first: int) -> Figures:
    """The mean over the sections that have any truth, and each one's own figures."""
    sections, rows = [], []
    for top, slab in groupby(tables, key=lambda item: item[0][0].start):
        for z, parts in enumerate(zip(*(parts for _, parts in slab), strict=True), first + top):
            sections.append(table := pool_overlaps(parts))
            if table.true.any():
                rows.append({"section": z, **all_scores([table]), **_counts(table)})
    if not rows:
        return {}
    totals = {key: sum(row[key] for row in rows) for key in ("voxels", "true_segments", "segments")}
    return {**all_scores(sections), **totals, "sections": rows}


def _counts(table: Overlaps) -> Figures:
    table = table.known()
    return {
        "voxels": int(table.voxels.sum()),
        "true_segments": len(np.unique(table.true)),
        "segments": int(np.count_nonzero(np.unique(table.proposed))),
    }


def _notes(report: Figures, membranes: bool, depth: int, warned: bool) -> Iterator[str]:
    rows = report.get("sections")
    if rows and len(rows) < depth:
        yield f"Left out of every score: {counted(depth - len(rows), 'section')} without truth."
    if membranes and not rows and depth > 1:
        yield (
            "Cells between membranes end with their section, so an object that spans sections "
            "counts as a merge. The ISBI challenge's scores need --per-slice."
        )
    if not (membranes or warned) and all(row["true_segments"] == 1 for row in rows or [report]):
        yield "The truth has a single label. If it is a membrane map, add --membranes."
