"""Give a command the flags of a segmentation, and hand it them as one `Request`."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Annotated, Any

from mws_cli.commands.flags import (
    RUN,
    Levels,
    Overwrite,
    ShardShape,
    Strict,
    Threads,
    ZarrFormat,
    declared,
    flag,
)
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import INPUT, OBJECTS, OUTPUT, Options
from mws_cli.options.params_file import read_parameters

Merges = Annotated[
    str | None,
    flag("--merges", "TABLE", OUTPUT, "Also write linkage's merges as u,v,score, for mws relabel."),
]
FragmentsOutput = Annotated[
    str | None, flag("--fragments-output", "PATH", OUTPUT, "Also write the labels before linkage.")
]


def _request_flags(
    mask: Annotated[
        str | None, flag("--mask", "PATH", OBJECTS, "Voxels where this is 0 get label 0.")
    ] = None,
    seeds: Annotated[
        str | None,
        flag(
            "--seeds",
            "PATH",
            OBJECTS,
            "Voxels with one non-zero seed are one object with that ID. Or a .csv of points: "
            "z,y,x and perhaps id.",
        ),
    ] = None,
    classes: Annotated[
        str | None,
        flag(
            "--classes",
            "PATH",
            OBJECTS,
            "A score for each class and voxel. Different classes never merge.",
        ),
    ] = None,
    class_output: Annotated[
        str | None,
        flag("--class-output", "PATH", OUTPUT, "Also write each segment's class, from 1."),
    ] = None,
    params: Annotated[
        str | None,
        flag(
            "--params",
            "FILE",
            INPUT,
            "Take the parameters of mws tune --out, or of a report. Flags win: undo a stored value "
            "with none, and a switch with --no-, as in --no-per-slice.",
        ),
    ] = None,
    zarr_format: ZarrFormat = None,
    levels: Levels = None,
    shard_shape: ShardShape = None,
    overwrite: Overwrite = False,
    threads: Threads = None,
    ignore_memory: Annotated[
        bool,
        flag("--ignore-memory", None, RUN, "Run even if the estimate exceeds the memory granted."),
    ] = False,
    scratch: Annotated[
        str | None,
        flag("--scratch", "DIR", RUN, "Keep the large arrays in this folder, not in memory."),
    ] = None,
    strict: Strict = False,
) -> None:
    """Its signature lists the flags that are fields of `Request`, and `--params`."""


def _option_flags() -> dict[str, inspect.Parameter]:
    """Each field of `Options` as a switch, or as text that `Options` parses."""
    parameters = {}
    for field in fields(Options):
        kind = str | None if field.metadata["metavar"] else bool | None
        parameters[field.name] = inspect.Parameter(
            field.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind, declared(field.name)],
        )
    return parameters


Function = Callable[..., None]


def with_request(*without: str) -> Callable[[Function], Function]:
    """Put the flags of `Request` and `Options`, but for some, in place of a parameter `request`.

    The command fills in the request's `affinities` and `output`.
    """
    every = {**inspect.signature(_request_flags).parameters, **_option_flags()}

    def decorate(command: Function) -> Function:
        own = inspect.signature(command, eval_str=True).parameters
        left_out = {*without, *["fragments_per_slice"] * ("fragments" not in own)}
        shared = {name: parameter for name, parameter in every.items() if name not in left_out}
        groups: dict[str, Any] = {"request": shared.values()}
        listed = [
            p.replace(kind=p.KEYWORD_ONLY) for name in own for p in groups.get(name, [own[name]])
        ]

        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            flags = {name: value for name in shared if (value := arguments.pop(name)) is not None}
            typed = {
                field.name: flags.pop(field.name)
                for field in fields(Options)
                if field.name in flags
            }
            if (path := flags.pop("params", None)) is not None:
                source = arguments.get("affinities", "")
                stored, flags["notes"] = read_parameters(path, flags | typed, source)
                flags["stored"] = [name for name in stored if name in shared]
                typed |= {name: stored[name] for name in flags["stored"]}
            request = Request(options=Options(**typed), given=tuple(typed), **flags)
            command(request=request, **arguments)

        wrapper.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in listed}
        return wrapper

    return decorate
