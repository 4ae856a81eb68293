"""The flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Annotated, Any

import typer

from mws_cli.inputs.request import Request
from mws_cli.options.declarations import OBJECTS, OUTPUT, Options, flag_of
from mws_cli.options.parsers import parse_integers

RUN, BLOCKS, ARRAYS = "Running", "Volumes larger than memory", "Job arrays"


def flag(name: str, metavar: str | None, section: str, text: str, **settings: Any) -> Any:
    """An option in one of the help's sections."""
    return typer.Option(name, metavar=metavar, rich_help_panel=section, help=text, **settings)


def declared(name: str) -> Any:
    """The flag for a field of `Options`."""
    about = next(field.metadata for field in fields(Options) if field.name == name)
    return flag(flag_of(name), about["metavar"], about["section"], about["help"])


OffsetsFlag = Annotated[str | None, declared("offsets")]
ChannelsFlag = Annotated[str | None, declared("channels")]
AxesFlag = Annotated[str | None, declared("axes")]
RoiFlag = Annotated[str | None, declared("roi")]
Overwrite = Annotated[
    bool, flag("--overwrite", None, OUTPUT, "Replace an earlier result, but never anything else.")
]
ZarrFormat = Annotated[
    int | None,
    flag(
        "--zarr-format",
        "2|3",
        OUTPUT,
        "Zarr v2 (OME-Zarr 0.4) or v3 (0.5). Default: as the enclosing group, else 3.",
    ),
]
Threads = Annotated[
    int | None, flag("--threads", "N", RUN, "Default: the CPUs granted to this job.", min=1)
]
Quiet = Annotated[bool, flag("--quiet", None, RUN, "Print nothing but errors.")]
Strict = Annotated[
    bool, flag("--strict", None, RUN, "Stop at any warning, with status 2 and no output.")
]
Report = Annotated[
    str | None, flag("--report", "PATH", OUTPUT, "Write a JSON report; - is standard output.")
]
BLOCK_SHAPE = flag(
    "--block-shape",
    "Z,Y,X",
    BLOCKS,
    "Run in blocks, which is approximate. Best a multiple of the input's chunks.",
)
BlockShape = Annotated[str | None, BLOCK_SHAPE]
Halo = Annotated[
    str | None,
    flag("--halo", "Z,Y,X", BLOCKS, "Context around a block. Default: to suit the offsets."),
]
Dask = Annotated[
    str | None, flag("--dask", "ADDRESS", BLOCKS, "Run the blocks on this Dask scheduler.")
]


Tasks = Annotated[
    int | None, flag("--tasks", "N", ARRAYS, "Divide the work into N shares, and do one of them.")
]
Task = Annotated[
    int | None,
    flag("--task", "I", ARRAYS, "Do share I mod N. Default: the scheduler's array index."),
]


def parse_halo(halo: str | None) -> tuple[int, ...] | None:
    return None if halo is None else parse_integers(halo, "--halo", least=0)


def _request_flags(
    mask: Annotated[
        str | None, flag("--mask", "PATH", OBJECTS, "Voxels where this is 0 get label 0.")
    ] = None,
    seeds: Annotated[
        str | None,
        flag(
            "--seeds", "PATH", OBJECTS, "Voxels with one non-zero seed are one object with that ID."
        ),
    ] = None,
    zarr_format: ZarrFormat = None,
    overwrite: Overwrite = False,
    threads: Threads = None,
    ignore_memory: Annotated[
        bool,
        flag("--ignore-memory", None, RUN, "Run even if the estimate exceeds the memory granted."),
    ] = False,
    strict: Strict = False,
) -> None:
    """Its signature lists the flags that are fields of `Request`."""


def _option_flags() -> dict[str, inspect.Parameter]:
    """Each field of `Options` as a switch, or as text that `Options` parses."""
    parameters = {}
    for field in fields(Options):
        kind = str | None if field.metadata["metavar"] else bool
        parameters[field.name] = inspect.Parameter(
            field.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind, declared(field.name)],
        )
    return parameters


def with_segmentation_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of `Request` and `Options`, in place of its parameter `request`.

    The command receives them as a `Request`, in which it fills in `affinities` and `output`:

        @app.command()
        @with_segmentation_flags
        def batch(inputs: list[str], request: Request, quiet: Quiet = False) -> None: ...
    """
    shared = {**inspect.signature(_request_flags).parameters, **_option_flags()}
    listed = []
    for parameter in inspect.signature(command, eval_str=True).parameters.values():
        group = shared.values() if parameter.name == "request" else [parameter]
        listed += [member.replace(kind=member.KEYWORD_ONLY) for member in group]

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        flags = {name: given.pop(name) for name in shared}
        typed = {field.name: flags.pop(field.name) for field in fields(Options)}
        options = Options(**{name: text for name, text in typed.items() if text is not None})
        command(request=Request(options=options, **flags), **given)

    wrapper.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in listed}
    return wrapper
