"""Options from the `parameters` of a file that `mws tune` or `--report` wrote.

`parameters` holds every option, with what was inferred from the input. What carries over to
another run is what someone decided, the user or a search, and `decided` lists those.
"""

import json
import os
from collections.abc import Collection, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from mws_cli.errors import InputError, naming
from mws_cli.options.declarations import OF_DISTANCE, Options, flag_of
from mws_cli.text.decoding import encoding_of
from mws_cli.text.limited import read_limited
from mws_cli.text.wording import brief

FORMAT = 2  # Format 1 lacks `decided`.

_LARGEST_FILE = 16 << 20
_ARRAYS = ("mask", "seeds", "classes", "fragments")
_OF_ONE_RUN = ("roi", "time", *_ARRAYS)
_HALF_RANGES = (0.5, 127.5, 32767.5)


class Stored(NamedTuple):
    """The options that carry over, and notes on what does not."""

    options: dict[str, Any]
    notes: list[str]


def read_parameters(path: str, typed: Mapping[str, Any], source: str = "") -> Stored:
    """What a file adds to the flags that were typed for the input `source`."""
    document = _document(path)
    every = {name.replace("-", "_"): value for name, value in document["parameters"].items()}
    known = {declared.name for declared in fields(Options)} | set(_OF_ONE_RUN)
    if unknown := {name for name in every if every[name] is not None} - known:
        raise InputError(
            f"--params {path} has the parameter {brief(min(unknown))}, which this mws does not "
            f"know. Correct it, or upgrade mws-cli."
        )
    written = {name: every[name] for name in every.keys() - _OF_ONE_RUN if every[name] is not None}
    if isinstance(axes := written.get("axes"), list):
        written["axes"] = "".join(map(str, axes))
    with naming(path):
        options = Options(**written)
    decided = _decided(document, options, source) if "version" in document else written
    values = {name: value for name, value in vars(options).items() if name in decided}
    values = {name: values[name] for name in values if name not in _OF_ONE_RUN}
    notes = [
        f"The parameters in {path} were for a run with {flag_of(name)}, and this one has none."
        for name in _ARRAYS[:3]
        if every.get(name)
        and name not in typed
        and not (name == "mask" and "mask_channel" in typed)
    ]
    return Stored(_yielding(values, typed), notes)


def _document(path: str) -> dict[str, Any]:
    """The last one with parameters: a batch's report has a line for each file."""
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
    if str(found[-1].get("format", 1)).removesuffix(".0") not in map(str, range(1, FORMAT + 1)):
        raise InputError(f"--params {path} was written by a newer mws. Upgrade mws-cli to read it.")
    return found[-1]


def _decided(document: Mapping[str, Any], options: Options, source: str) -> Collection[str]:
    """Any value but a default counts too, unless it was inferred: the file may have been edited."""
    changed, listed = options.changed(), document.get("decided")
    is_listed = isinstance(listed, list)
    if not is_listed and Path(str(document.get("input"))).absolute() == Path(source).absolute():
        return changed  # Format 1 cannot tell, so its own input gets everything.
    count = len(options.offsets) if isinstance(options.offsets, list) else 0
    is_every_channel = options.channels == f"0:{count}" and options.mask_channel is None
    is_inferred = {
        "values": options.values == "affinity",
        "mask_threshold": options.mask_channel is not None
        and (options.mask_threshold in _HALF_RANGES or options.map),
        "offsets": options.map,
        "channels": is_listed and (options.map or is_every_channel),
        "axes": is_listed,
        "map_range": is_listed,
    }
    edited = [name for name in changed if not is_inferred.get(name)]
    return [*(listed if isinstance(listed, list) else ()), *edited]


def _yielding(values: dict[str, Any], typed: Mapping[str, Any]) -> dict[str, Any]:
    """Without the options that the flags replace, or leave nothing to act on."""
    now = Options.among({**values, **typed})
    is_replaced = "mask" in typed and values.get("mask_channel") is not None
    is_dropped = {
        "mask_channel": is_replaced,
        "mask_threshold": is_replaced or ("mask" not in typed and now.mask_channel is None),
        "split_seeds": "seeds" not in typed,
        "random_strides": now.strides is None,
        "small": not now.min_size and not now.is_automatic,
        **dict.fromkeys(OF_DISTANCE, typed.get("fragment_method") == "mutex"),
    }
    if values.get("axes"):  # Leading axes of one item are filled in again.
        values["axes"] = str(values["axes"]).lstrip("t")
    return {name: values[name] for name in values if not (name in typed or is_dropped.get(name))}
