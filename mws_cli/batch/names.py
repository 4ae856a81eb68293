"""What the output, mask, seeds, preview and table of each of a batch's inputs are called."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mws_cli.batch.measuring import Measuring
from mws_cli.errors import InputError
from mws_cli.inputs.alignment import check_request
from mws_cli.inputs.request import Request
from mws_cli.labels.measuring import check_table_place
from mws_cli.options.declarations import flag_of
from mws_cli.options.offsets import parse_offsets
from mws_cli.tables.files import SEPARATORS
from mws_cli.volumes.names import fill, name_fields
from mws_cli.volumes.saving.vetting import check_writable

Job = tuple[Request, Measuring | None]

_RESULTS = ("class_output", "fragments_output", "merges", "preview")


def pair_up(
    template: Request, inputs: Sequence[str], out_dir: str, name: str, measuring: Measuring | None
) -> list[Job]:
    """A job for each input. `name`, `measuring` and the template's other paths are patterns.

    Whatever would fail for every file is refused here, before any work.
    """
    check_request(template)
    if template.options.offsets is not None:
        parse_offsets(template.options.offsets)
    if not out_dir:
        raise InputError("--out-dir is empty. Is a shell variable unset?")
    folder = Path(os.path.expanduser(out_dir))  # noqa: PTH111 - Path.expanduser can raise
    check_writable(folder / "output")
    if measuring and Path(measuring.table).suffix.lower() not in SEPARATORS:
        raise InputError(f"--measure {measuring.table} must end in .csv or .tsv.")
    jobs: list[Job] = []
    for path in inputs:
        fields = name_fields(path) | {"time": str(template.options.time or 0)}
        paths: dict[str, Any] = {
            flag: fill(pattern, fields, flag_of(flag))
            for flag in ("mask", "seeds", "classes", *_RESULTS)
            if (pattern := getattr(template, flag))
        }
        output = str(folder / fill(name, fields, "--name"))
        request = replace(template, affinities=path, output=output, **paths)
        jobs.append((request, measuring and _measuring(measuring, fields, request)))
    _check_names(jobs)
    return jobs


def _measuring(patterns: Measuring, fields: dict[str, str], request: Request) -> Measuring:
    table = os.path.expanduser(fill(patterns.table, fields, "--measure"))  # noqa: PTH111
    image = patterns.image and fill(patterns.image, fields, "--image")
    check_table_place(
        table,
        *request.input_paths,
        image,
        request.output,
        request.class_output,
        request.fragments_output,
    )
    return Measuring(table, image)


def _check_names(jobs: Sequence[Job]) -> None:
    """Refuse two results of one name, and a result that would take an input's place."""
    paths = [path for request, _ in jobs for path in request.input_paths]
    paths += [measuring.image for _, measuring in jobs if measuring and measuring.image]
    read = {os.path.realpath(path): path for path in paths}
    makers: dict[str, str] = {}
    for request, measuring in jobs:
        targets = {
            "--name": request.output,
            **{flag_of(name): getattr(request, name) for name in _RESULTS},
            "--measure": measuring.table if measuring else None,
        }
        for flag, target in targets.items():
            if not target:
                continue
            if (place := os.path.realpath(target)) in read:
                raise InputError(
                    f"The output {target} of {request.affinities} is the input {read[place]}. "
                    "Use an --out-dir that holds no inputs."
                )
            if place in makers:
                raise InputError(
                    f"{makers[place]} and {request.affinities} would both be written to {target}. "
                    f"Tell them apart with {{name}}, {{parent}} or {{array}} in {flag}, as in "
                    "'{parent}_{name}', or run them as two batches."
                )
            makers[place] = request.affinities
