"""What the output, mask, seeds and preview of each of a batch's inputs are called."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mws_cli.errors import InputError
from mws_cli.inputs.alignment import check_request
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import flag_of
from mws_cli.options.offsets import parse_offsets
from mws_cli.volumes.names import fill, name_fields
from mws_cli.volumes.saving.vetting import check_writable


def pair_up(template: Request, inputs: Sequence[str], out_dir: str, name: str) -> list[Request]:
    """A request for each input. `name` and the template's other paths are patterns.

    Whatever would fail for every file is refused here, before any work.
    """
    check_request(template)
    if template.options.offsets is not None:
        parse_offsets(template.options.offsets)
    if not out_dir:
        raise InputError("--out-dir is empty. Is a shell variable unset?")
    folder = Path(os.path.expanduser(out_dir))  # noqa: PTH111 - Path.expanduser can raise
    check_writable(folder / "output")
    requests = []
    for path in inputs:
        fields = name_fields(path) | {"time": str(template.options.time or 0)}
        paths: dict[str, Any] = {
            flag: fill(pattern, fields, flag_of(flag))
            for flag in ("mask", "seeds", "classes", "class_output", "preview")
            if (pattern := getattr(template, flag))
        }
        output = str(folder / fill(name, fields, "--name"))
        requests.append(replace(template, affinities=path, output=output, **paths))
    _check_names(requests)
    return requests


def _check_names(requests: Sequence[Request]) -> None:
    """Refuse two results of one name, and a result that would take an input's place."""
    read = {os.path.realpath(path): path for request in requests for path in request.input_paths}
    makers: dict[str, str] = {}
    for request in requests:
        for target in filter(None, (request.output, request.class_output, request.preview)):
            if (place := os.path.realpath(target)) in read:
                raise InputError(
                    f"The output {target} of {request.affinities} is the input {read[place]}. "
                    "Use an --out-dir that holds no inputs."
                )
            if place in makers:
                flag = {request.output: "--name", request.preview: "--preview"}.get(
                    target, "--class-output"
                )
                raise InputError(
                    f"{makers[place]} and {request.affinities} would both be written to {target}. "
                    f"Tell them apart with {{name}}, {{parent}} or {{array}} in {flag}, as in "
                    "'{parent}_{name}', or run them as two batches."
                )
            makers[place] = request.affinities
