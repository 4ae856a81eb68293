"""Segment one file of a batch. Its output records what it was made from, so a rerun skips it."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mws_cli.blocks.one_command import segment_in_blocks
from mws_cli.blocks.tiling import Shape
from mws_cli.diagnosis.advice import open_with_hints
from mws_cli.diagnosis.concerns import Concerns, StrictError, Tell, tell_nobody
from mws_cli.errors import InputError, MwsError, RunError
from mws_cli.inputs.fingerprints import digest, fingerprint, work_key
from mws_cli.inputs.request import Request
from mws_cli.segmentation.report import Report
from mws_cli.segmentation.whole_volume import segment_file
from mws_cli.volumes.opening import find_arrays, open_location


def segment_unless_done(
    request: Request,
    block_shape: Shape | None = None,
    halo: Shape | None = None,
    tell: Tell = tell_nobody,
) -> Report:
    """One file's line of the report, whose `status` is done, skipped or failed."""
    line = {"input": request.affinities, "output": request.output}
    try:
        todo = _unless_done(request, block_shape and [block_shape, halo])
        if todo is None:
            concerns = Concerns(request.strict, tell)
            concerns.add_stored(_record(request.output).get("warnings", ()))
            return {**line, "status": "skipped", "warnings": concerns.to_json()}
        if block_shape:
            report = segment_in_blocks(todo, block_shape, halo, tell=tell)
        else:
            report = segment_file(todo, tell=tell)
        return {**report, **line, "status": "done"}
    except MwsError as error:
        failure = error
    except Exception as error:  # Whatever one file does, the others get their turn.
        failure = RunError(f"{type(error).__name__}: {error}")
    return {
        **line,
        "status": "failed",
        "error": str(failure),
        "exit_status": failure.exit_status,
        "warnings": failure.warnings if isinstance(failure, StrictError) else [],
    }


def _unless_done(request: Request, blocks: object) -> Request | None:
    """The request with the stamp for its output, or None if the output has that stamp."""
    with open_with_hints(request) as inputs:
        frozen, files = inputs.frozen(), fingerprint(volume.path for volume in inputs.volumes)
    stamp, earlier = digest([work_key(frozen, files), blocks]), _record(request.output)
    has_preview = request.preview is None or Path(request.preview).exists()
    if earlier.get("batch") == stamp and not earlier.get("unfinished") and has_preview:
        return None
    is_outdated = "batch" in earlier and earlier.get("input") == frozen.affinities
    return replace(request, record={"batch": stamp}, overwrite=request.overwrite or is_outdated)


def _record(output: str) -> dict[str, Any]:
    with suppress(InputError), open_location(find_arrays(output)[0]) as volume:
        return volume.record
    return {}
