"""What the output, mask, seeds and preview of each of a batch's inputs are called."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mws_cli.errors import InputError
from mws_cli.inputs.alignment import check_request
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import flag_of
from mws_cli.options.offsets import parse_offsets
from mws_cli.text.addresses import is_address, split_address
from mws_cli.volumes.saving.vetting import check_writable

_PLACEHOLDER = re.compile(r"\{([a-z_]+)\}")
_ENDING = re.compile(r"(?<=.)(\.ome)?(\.zarr)?\.[a-z][a-z0-9]{0,4}$", re.IGNORECASE)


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
        fields = name_fields(path)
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


def name_fields(path: str) -> dict[str, str]:
    """The values of the placeholders for one input."""
    host, path = split_address(path) if is_address(path) else ("", path)
    full = Path(os.path.abspath(path))  # noqa: PTH100
    containers = (p for p in (*reversed(full.parents), full) if _is_container(p))
    file = next(containers, full)
    return {
        "name": _ENDING.sub("", file.name),
        "array": "_".join(full.parts[len(file.parts) :]),
        "parent": file.parent.name,
        "dir": f"{host}{file.parent}",
        "file": f"{host}{file}",
    }


def _is_container(path: Path) -> bool:
    return os.path.isfile(path) or path.name.lower().endswith((".zarr", ".n5"))  # noqa: PTH113


def fill(pattern: str, fields: dict[str, str], flag: str) -> str:
    """A pattern with its placeholders replaced."""

    def value(found: re.Match[str]) -> str:
        if found[1] not in fields:
            known = ", ".join(f"{{{name}}}" for name in fields)
            raise InputError(f"{flag} {pattern} has an unknown {found[0]}. Use one of {known}.")
        return fields[found[1]]

    return pattern if os.path.lexists(pattern) else _PLACEHOLDER.sub(value, pattern)
