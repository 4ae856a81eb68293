"""The job behind `mws relabel`. It reads the labels twice: to count them, then to write them."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from mws_cli.core.ids import check_fits, run_starts
from mws_cli.core.native import OnProgress
from mws_cli.diagnosis.concerns import Concern, Concerns
from mws_cli.diagnosis.warnings.companions import lost_geometry, misplaced
from mws_cli.errors import InputError, RunError
from mws_cli.inputs.points import Points, is_table
from mws_cli.inputs.request import Request
from mws_cli.labels.census import Census, take_census
from mws_cli.labels.new_ids import check_rows, mapped, merged
from mws_cli.labels.tally import PIECE_VOXELS, common_chunk, pieces_of, workers
from mws_cli.progress import Progress
from mws_cli.scheduling.cpus import thread_count
from mws_cli.segmentation.destinations import check_label_output
from mws_cli.tables.edits import MERGES, Edits, read_edits
from mws_cli.text.wording import shown
from mws_cli.volumes import Box, Layout, Output, View, create_volume, for_each, tiles, whole
from mws_cli.volumes.boxes import corner
from mws_cli.volumes.choices import shards_of
from mws_cli.volumes.labels import as_stack, open_labels, read_ids
from mws_cli.volumes.pieces import grown


@dataclass(frozen=True)
class Relabelling:
    """`saving` has the output, and the flags for writing it that `mws segment` has too."""

    labels: str
    table: str
    saving: Request
    threshold: float | None = None
    keep_ids: str | None = None
    seeds: str | None = None


@dataclass(frozen=True)
class Relabelled:
    before: int
    after: int
    rows: int
    rows_used: int
    notes: list[str]


def relabel_file(job: Relabelling, concerns: Concerns, progress: Progress) -> Relabelled:
    request, threads = job.saving, thread_count(job.saving.threads)
    with ExitStack() as files:
        labels = files.enter_context(open_labels(job.labels))
        stack, given = as_stack(labels), {"seeds": job.seeds, "earlier": job.keep_ids}
        others = {
            role: _beside(files.enter_context(_open(role, path, labels, job)), stack, concerns)
            for role, path in given.items()
            if path is not None
        }
        names = [view.name for view in (labels, *others.values())] + [job.table] * (
            job.table != "-"
        )
        output = check_label_output(request, names, labels.shape)
        edits = read_edits(job.table)
        _check_flags(job, edits)
        check_rows(edits)
        concerns.add([*lost_geometry([labels]), *_forgotten_seeds(labels, edits, bool(others))])
        concerns.add(_beyond_the_table(labels, edits, job.threshold))

        census = take_census(stack, others, threads, partial(progress, "read"))
        new = merged(census, edits, job.threshold) if edits.joins else mapped(census, edits)
        concerns.add(new.concerns)
        written = new.ids[census.voxels > 0]
        count = int(np.count_nonzero(np.unique(written)))
        usual = written.dtype if edits.joins else _holding(labels.dtype, int(written.max()))
        dtype = check_fits(written.astype(usual), request.options.dtype, count)
        layout = Layout(
            labels.shape,
            dtype,
            geometry=labels.geometry,
            record=_record(job, labels, others),
            levels=request.levels,
            largest_id=int(written.max()),
            shards=shards_of(request.shard_shape, labels.shape),
        )
        ids = new.ids.astype(dtype)
        _write(output, layout, labels, census, ids, threads, partial(progress, "write"))
    return Relabelled(len(census.ids) - 1, count, len(edits.pairs), new.rows, new.notes)


def _open(role: str, path: str, labels: View, job: Relabelling) -> View:
    if role == "seeds" and is_table(path):
        return View(Points(path, labels.shape, job.saving.options.time), "zyx"[-labels.ndim :])
    return open_labels(path)


def _beside(view: View, labels: View, concerns: Concerns) -> View:
    if (stack := as_stack(view)).shape != labels.shape:
        raise InputError(
            f"{view.name} is {shown(view.shape)}, but {labels.name} is "
            f"{shown(labels.source.shape)}. Give one value for each voxel of the labels."
        )
    concerns.add(misplaced(labels, stack))
    return stack


def _check_flags(job: Relabelling, edits: Edits) -> None:
    flags = {
        "--threshold": job.threshold is not None and edits.columns != MERGES,
        "--seeds": job.seeds is not None and not edits.joins,
        "--keep-ids": job.keep_ids is not None and not edits.joins,
    }
    if wrong := next((flag for flag, is_wrong in flags.items() if is_wrong), None):
        raise InputError(
            f"{wrong} needs a table of merges, with u,v,score, and {edits.name} has "
            f"{','.join(edits.columns)}. Leave it out."
        )


def _forgotten_seeds(labels: View, edits: Edits, has_ids: bool) -> list[Concern]:
    parameters = labels.record.get("parameters")
    if has_ids or not (edits.joins and isinstance(parameters, dict) and parameters.get("seeds")):
        return []
    message = (
        f"{labels.name} was made with the seeds {parameters['seeds']}, but the new IDs count from "
        "1. To keep the seeds' IDs, add --seeds or --keep-ids."
    )
    return [Concern("seeds", message)]


def _beyond_the_table(labels: View, edits: Edits, threshold: float | None) -> list[Concern]:
    """A table may also come from a later run on these fragments. Then its scores go lower."""
    end = labels.record.get("linked_down_to")
    if threshold is None or not isinstance(end, float) or threshold >= end:
        return []
    message = (
        f"The merges of {labels.name} were listed down to {end:g}, so these are the labels of that "
        f"threshold. For {threshold:g}, run mws agglomerate on these fragments."
    )
    return [Concern("threshold", message)] if (edits.scores > end).all() else []


def _holding(dtype: np.dtype, largest: int) -> np.dtype:
    """The labels' own type, unless it is no integer or too small."""
    types = (dtype, np.dtype(np.uint32), np.dtype(np.uint64))
    return next(own for own in types if own.kind in "iu" and largest <= np.iinfo(own).max)


def _record(job: Relabelling, labels: View, others: dict[str, View]) -> dict[str, object]:
    table = job.table if job.table == "-" else str(Path(job.table).absolute())
    paths = {role: view.location.full_name for role, view in others.items()}
    parameters = {"table": table, "threshold": job.threshold, **paths}
    return {"input": labels.location.full_name, "parameters": parameters}


def _write(
    output: Output,
    layout: Layout,
    labels: View,
    census: Census,
    ids: np.ndarray,
    threads: int,
    progress: OnProgress,
) -> None:
    """In boxes that are whole chunks of the output, and at least a chunk of the input."""
    stack, usual = as_stack(labels), (1, *layout.chunk_shape)[-3:]
    reach = common_chunk([stack.chunks, usual], stack.shape)
    chunk = usual if layout.shards else (min(usual[0], reach[0]), *usual[1:])
    layout = replace(layout, chunks=chunk[-labels.ndim :])
    step = [-(-size // side) * side for size, side in zip(reach, chunk, strict=True)]
    boxes = list(tiles(whole(labels.shape), grown(step, stack.shape, PIECE_VOXELS)[-labels.ndim :]))

    def write(box: Box) -> None:
        block = read_ids(labels, box)
        result = np.empty(block.shape, ids.dtype)
        for piece in pieces_of(block.shape):
            starts = run_starts(flat := block[piece].reshape(-1))
            index, is_there = census.find(flat[starts].astype(np.uint64))
            if not is_there.all():
                raise RunError(f"{labels.name} changed while it was read. Run the command again.")
            lengths = np.diff(starts, append=flat.size)
            result[piece] = ids[index].repeat(lengths).reshape(block[piece].shape)
        writer.write(corner(box), result)

    with create_volume(output, layout, threads) as writer:
        voxel_bytes = labels.dtype.itemsize + ids.itemsize
        for_each(write, boxes, workers(threads, step, voxel_bytes), progress)
