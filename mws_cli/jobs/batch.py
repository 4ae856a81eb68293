"""Segment many files. Each output records what it was made from, so a rerun can skip it."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mws_cli.core.offsets import parse_offsets
from mws_cli.core.validation import check_alone
from mws_cli.errors import InputError, MwsError, RunError
from mws_cli.jobs.batch_inputs import fill, name_fields
from mws_cli.jobs.blocks.geometry import Shape
from mws_cli.jobs.blocks.local import segment_in_blocks
from mws_cli.jobs.fingerprints import digest, fingerprint, work_key
from mws_cli.jobs.inputs import open_inputs
from mws_cli.jobs.request import Request
from mws_cli.jobs.segment import Report, segment_file
from mws_cli.volumes.opening import find_arrays, open_location
from mws_cli.volumes.output import check_writable


def pair_up(template: Request, inputs: Sequence[str], out_dir: str, name: str) -> list[Request]:
    """A request for each input. `name` and the template's mask, seeds and preview are patterns.

    Whatever would fail for every file is refused here, before any work.
    """
    check_alone(template.options, template.mask is not None)
    if template.options.offsets is not None:
        parse_offsets(template.options.offsets)
    if not out_dir:
        raise InputError("--out-dir is empty. Is a shell variable unset?")
    folder = Path(os.path.expanduser(out_dir))  # noqa: PTH111 - Path.expanduser can raise
    check_writable(folder / "output")
    requests = []
    for path in inputs:
        fields = name_fields(path)
        mask, seeds, preview = (
            pattern and fill(pattern, fields, f"--{flag}")
            for flag in ("mask", "seeds", "preview")
            for pattern in [getattr(template, flag)]
        )
        output = str(folder / fill(name, fields, "--name"))
        requests.append(
            replace(
                template, affinities=path, output=output, mask=mask, seeds=seeds, preview=preview
            )
        )
    _check_names(requests)
    return requests


def _check_names(requests: Sequence[Request]) -> None:
    """Refuse two results of one name, and a result that would take an input's place."""
    read = {
        os.path.realpath(path): path
        for request in requests
        for path in filter(None, (request.affinities, request.mask, request.seeds))
    }
    makers: dict[str, str] = {}
    for request in requests:
        for target in filter(None, (request.output, request.preview)):
            if (place := os.path.realpath(target)) in read:
                raise InputError(
                    f"The output {target} of {request.affinities} is the input {read[place]}. "
                    "Use an --out-dir that holds no inputs."
                )
            if place in makers:
                flag = "--name" if target == request.output else "--preview"
                raise InputError(
                    f"{makers[place]} and {request.affinities} would both be written to {target}. "
                    f"Tell them apart with {{name}}, {{parent}} or {{array}} in {flag}, as in "
                    "'{parent}_{name}', or run them as two batches."
                )
            makers[place] = request.affinities


def segment_unless_done(
    request: Request, block_shape: Shape | None = None, halo: Shape | None = None
) -> Report:
    """One file's line of the report, whose `status` is done, skipped or failed."""
    line = {"input": request.affinities, "output": request.output}
    try:
        todo = _unless_done(request, block_shape and [block_shape, halo])
        if todo is None:
            return {**line, "status": "skipped"}
        report = segment_in_blocks(todo, block_shape, halo) if block_shape else segment_file(todo)
        return {**report, **line, "status": "done"}
    except MwsError as error:
        failure = error
    except Exception as error:  # Whatever one file does, the others get their turn.
        failure = RunError(f"{type(error).__name__}: {error}")
    return {**line, "status": "failed", "error": str(failure), "exit_status": failure.exit_status}


def _unless_done(request: Request, blocks: object) -> Request | None:
    """The request with the stamp for its output, or None if the output has that stamp."""
    with open_inputs(request, sample=False) as inputs:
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
