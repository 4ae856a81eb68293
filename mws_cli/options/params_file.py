"""Options from the `parameters` of a file that `mws tune` or `--report` wrote."""

import json
import os
from dataclasses import fields
from typing import Any

from mws_cli.errors import InputError, naming
from mws_cli.options.declarations import Options
from mws_cli.text.decoding import encoding_of
from mws_cli.text.limited import read_limited
from mws_cli.text.wording import brief

FORMAT = 1

_LARGEST_FILE = 16 << 20
_OF_ONE_RUN = ("roi", "time", "mask", "seeds", "classes", "fragments")


def read_parameters(path: str, masked: bool) -> dict[str, Any]:
    """The fields of `Options` in a file. A threshold for a mask is kept only where there is one."""
    data = read_limited(os.path.expanduser(path), _LARGEST_FILE, "--params")  # noqa: PTH111
    try:
        text = data.decode(encoding_of(data), "replace").strip("\ufeff\x1a \t\r\n")
        documents = (
            [json.loads(line) for line in text.splitlines() if line]
            if "}\n{" in text.replace("\r", "")
            else [json.loads(text)]
        )
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"--params {path} is not JSON ({error}). Give a file from mws tune --out, or a "
            f"--report."
        ) from None
    found = [d for d in documents if isinstance(d, dict) and isinstance(d.get("parameters"), dict)]
    if not found:
        raise InputError(
            f"--params {path} has no `parameters`. Give a file from mws tune --out, or a --report."
        )
    if str(found[-1].get("format", FORMAT)) != str(FORMAT):
        raise InputError(f"--params {path} was written by a newer mws. Upgrade mws-cli to read it.")
    values = {name.replace("-", "_"): value for name, value in found[-1]["parameters"].items()}
    values = {
        name: value
        for name, value in values.items()
        if name not in _OF_ONE_RUN and value is not None
    }
    if unknown := set(values) - {declared.name for declared in fields(Options)}:
        raise InputError(
            f"--params {path} has the parameter {brief(min(unknown))}, which this mws does not "
            f"know. Correct it, or upgrade mws-cli."
        )
    if not masked and "mask_channel" not in values:
        values.pop("mask_threshold", None)
    with naming(path):
        Options(**values)
    return values
