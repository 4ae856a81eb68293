"""Segment one file of a batch. Its output records what it was made from, so a rerun skips it."""

import gc
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from mws_cli.batch.listing import folder_hint
from mws_cli.batch.measuring import measure_output
from mws_cli.batch.names import Job
from mws_cli.blocks.one_command import clear_up, segment_in_blocks
from mws_cli.blocks.tiling import Shape
from mws_cli.diagnosis.choosing.opening import open_chosen
from mws_cli.diagnosis.concerns import Concerns, StrictError
from mws_cli.errors import InputError, MwsError, RunError
from mws_cli.inputs.arrays import Inputs
from mws_cli.inputs.footprint import memory_needed
from mws_cli.inputs.request import Request, work_key
from mws_cli.progress import Tell, no_progress, tell_nobody
from mws_cli.segmentation.report import Report
from mws_cli.segmentation.whole_volume import segment_opened
from mws_cli.volumes import open_volume, parse_output
from mws_cli.volumes.base import reading
from mws_cli.volumes.fingerprints import digest, fingerprint
from mws_cli.volumes.saving.one_process import complete
from mws_cli.volumes.saving.turns import recover
from mws_cli.volumes.saving.vetting import exists, record_at, require_overwrite
from mws_cli.volumes.seals import is_as_written

Blocks = tuple[Shape | None, Shape | None]
"""The block shape and the halo."""


def segment_unless_done(
    job: Job, blocks: Blocks = (None, None), tell: Tell = tell_nobody, room: int | None = None
) -> Report | None:
    """One file's line of the report, whose `status` is done, skipped or failed.

    None if it needs more than `room` bytes of memory, and so was not begun.
    """
    (request, measuring), start = job, time.perf_counter()
    gc.collect(0)  # The last file's arrays may hang on cycles, and the command seldom collects.
    line = {"input": request.affinities, "output": request.output}
    try:
        with open_chosen(request) as inputs:
            if room and memory_needed(inputs, 1) > room:
                return None
            done = {**_segment(request, inputs, start, blocks, tell), **line}
        return measure_output(request, measuring, done, tell) if measuring else done
    except MwsError as error:
        failure = error
    except Exception as error:  # Whatever one file does, the others get their turn.
        failure = RunError(f"{type(error).__name__}: {error}")
    return {
        **line,
        "status": "failed",
        "error": f"{failure}{folder_hint(request.affinities)}",
        "exit_status": failure.exit_status,
        "warnings": failure.warnings if isinstance(failure, StrictError) else [],
    }


def _segment(request: Request, inputs: Inputs, start: float, blocks: Blocks, tell: Tell) -> Report:
    frozen, files, (block_shape, halo) = inputs.frozen(), fingerprint(inputs.sources()), blocks
    table = {"merges": str(Path(request.merges).expanduser().absolute())} if request.merges else {}
    stamp = digest([work_key(frozen, files), block_shape and [block_shape, halo], *table.values()])
    recover(Path(request.output))
    if skipped := _skipped(request, stamp, tell):
        return skipped
    earlier = record_at(request.output)
    is_outdated = "batch" in earlier and earlier.get("input") == frozen.affinities
    replaces = bool(earlier) and not earlier.get("unfinished")
    if is_outdated and replaces and not request.overwrite:
        _check_untouched(request.output, frozen)
    for further in () if request.overwrite else _further_outputs(request):
        if exists(parse_output(further)):  # It is written before the labels.
            _check_untouched(further, frozen)
            is_outdated |= not earlier and not exists(parse_output(request.output))
    if table and not request.overwrite:
        _check_table(Path(table["merges"]), request.output, earlier)
    record = {"batch": stamp, **table}
    changes: Any = {"record": record, "overwrite": request.overwrite or is_outdated}
    try:
        if block_shape:
            report = segment_in_blocks(replace(request, **changes), block_shape, halo, tell=tell)
        else:
            todo = replace(inputs, request=replace(inputs.request, **changes))
            report = segment_opened(todo, start, no_progress, tell)
    except MwsError:
        if skipped := _skipped(request, stamp, tell):  # A twin of this task was faster.
            return skipped
        raise
    return {**report, "status": "done", "replaced": replaces}


def _further_outputs(request: Request) -> list[str]:
    return [path for path in (request.class_output, request.fragments_output) if path]


def _check_table(table: Path, output: str, earlier: Report) -> None:
    """Users edit a table of merges. One that is as mws wrote it is older than its labels."""
    if table.exists() and (
        earlier.get("merges") != str(table)
        or table.stat().st_mtime_ns > parse_output(output).file.stat().st_mtime_ns
    ):
        raise InputError(
            f"{table} exists, and may have been edited. Move it away to keep it, or add "
            "--overwrite to replace it."
        )


def _skipped(request: Request, stamp: str, tell: Tell) -> Report | None:
    """The line for an output that has this stamp already."""
    record = record_at(request.output)
    if record.get("batch") != stamp or record.get("unfinished"):
        return None
    if not all(
        Path(file).expanduser().exists() for file in (request.preview, request.merges) if file
    ):
        return None
    if any(record_at(further).get("batch") != stamp for further in _further_outputs(request)):
        return None
    output = parse_output(request.output)
    if "blocks" in record:
        clear_up(output, record["job"])
    complete(output)
    concerns = Concerns(request.strict, tell)
    concerns.add_stored(record.get("warnings", ()))
    return {"status": "skipped", "warnings": concerns.to_json()}


def _check_untouched(output: str, frozen: Request) -> None:
    with open_volume(output) as labels, reading(output):
        if "batch" not in labels.record or labels.record.get("input") != frozen.affinities:
            require_overwrite(parse_output(output))
        time = labels.record.get("parameters", {}).get("time") or 0
        if time != (frozen.options.time or 0):
            raise InputError(
                f"{output} is from time point {time}. To keep each one, put {{time}} in the "
                "outputs' names, as in --name '{name}_t{time}'. To replace it, add --overwrite."
            )
        if not is_as_written(labels):
            raise InputError(
                f"{output} is out of date, but seems to have been changed since mws wrote it. Move "
                "it away to keep the changes, or add --overwrite to replace it."
            )
