"""The segmentation flags, declared once for `segment`, `batch` and `blocks plan`."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Annotated, Any

import typer

from mws_cli.core.options import Options, parse_integers
from mws_cli.jobs.request import Request

INPUT, GRAPH, OBJECTS, OUTPUT, RUN = "Input", "Edges", "Objects", "Output", "Running"
BLOCKS = "Volumes larger than memory"


def flag(name: str, metavar: str | None, panel: str, text: str, **settings: Any) -> Any:
    """An option in one of the help's panels."""
    return typer.Option(
        name, metavar=metavar, rich_help_panel=panel, help=text, show_default=False, **settings
    )


OffsetsFlag = Annotated[
    str | None,
    flag(
        "--offsets",
        "SPEC",
        INPUT,
        "Each channel's z,y,x step: isbi, isbi-2d, cremi, nearest, a JSON list, or a file. "
        "Default: the input's metadata.",
    ),
]
ChannelsFlag = Annotated[
    str | None, flag("--channels", "A:B", INPUT, "Use channels A to B-1 only.")
]
AxesFlag = Annotated[
    str | None,
    flag(
        "--axes",
        "ORDER",
        INPUT,
        "The file's axis order, such as zyxc, if its metadata lacks it.",
    ),
]
RoiFlag = Annotated[
    str | None, flag("--roi", "Z0:Z1,Y0:Y1,X0:X1", INPUT, "Segment this part only.")
]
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


def parse_halo(halo: str | None) -> tuple[int, ...] | None:
    return None if halo is None else parse_integers(halo, "--halo", least=0)


def _flags(
    offsets: OffsetsFlag = None,
    values: Annotated[
        str | None,
        flag(
            "--values",
            "KIND",
            INPUT,
            "What a high value means. affinity (default): the same object. boundary: different "
            "objects. priority: a strong edge, of either role. signed: attraction, and "
            "negative repels.",
        ),
    ] = None,
    channels: ChannelsFlag = None,
    axes: AxesFlag = None,
    roi: RoiFlag = None,
    attractive: Annotated[
        int | None,
        flag(
            "--attractive",
            "N",
            GRAPH,
            "The first N channels attract, the rest repel. Default: one-step offsets attract.",
        ),
    ] = None,
    bias: Annotated[
        str | None,
        flag(
            "--bias",
            "B,...",
            GRAPH,
            "Add this to the affinities (one value, or one a channel); the sign then decides each "
            "edge's role.",
        ),
    ] = None,
    strides: Annotated[
        str | None,
        flag("--strides", "Z,Y,X", GRAPH, "Keep repulsive channels' edges on this lattice only."),
    ] = None,
    random_strides: Annotated[
        bool, flag("--random-strides", None, GRAPH, "Keep as many, but at random places.")
    ] = False,
    noise: Annotated[
        float, flag("--noise", "SIGMA", GRAPH, "Add Gaussian noise, to break 8-bit input's ties.")
    ] = 0.0,
    random_seed: Annotated[
        int, flag("--random-seed", "N", GRAPH, "For --random-strides and --noise. Default: 0.")
    ] = 0,
    mask: Annotated[
        str | None, flag("--mask", "PATH", OBJECTS, "Voxels where this is 0 get label 0.")
    ] = None,
    mask_threshold: Annotated[
        float | None, flag("--mask-threshold", "T", OBJECTS, "Mask where it is below T instead.")
    ] = None,
    seeds: Annotated[
        str | None,
        flag(
            "--seeds", "PATH", OBJECTS, "Voxels with one non-zero seed are one object with that ID."
        ),
    ] = None,
    per_slice: Annotated[
        bool, flag("--per-slice", None, OBJECTS, "Segment each section in 2D. IDs stay unique.")
    ] = False,
    min_size: Annotated[
        int, flag("--min-size", "N", OBJECTS, "Remove the segments under N voxels.")
    ] = 0,
    small: Annotated[
        str,
        flag("--small", "merge|drop", OBJECTS, "They join a neighbour (default), or become 0."),
    ] = "merge",
    dtype: Annotated[
        str | None,
        flag("--dtype", "TYPE", OUTPUT, "The labels' type. Default: uint32, or uint64 if needed."),
    ] = None,
    zarr_format: ZarrFormat = None,
    overwrite: Overwrite = False,
    threads: Threads = None,
    ignore_memory: Annotated[
        bool,
        flag("--ignore-memory", None, RUN, "Run even if the estimate exceeds the memory granted."),
    ] = False,
) -> None:
    """Its signature is the list of flags. Each is a field of `Options` or of `Request`."""


def with_segmentation_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all the flags above, in place of its parameter `request`.

    The command receives them as a `Request`, in which it fills in `affinities` and `output`:

        @app.command()
        @with_segmentation_flags
        def batch(inputs: list[str], request: Request, quiet: Quiet = False) -> None: ...
    """
    shared = inspect.signature(_flags).parameters
    listed = []
    for parameter in inspect.signature(command, eval_str=True).parameters.values():
        group = shared.values() if parameter.name == "request" else [parameter]
        listed += [member.replace(kind=member.KEYWORD_ONLY) for member in group]

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        flags = {name: given.pop(name) for name in shared}
        options = Options(**{field.name: flags.pop(field.name) for field in fields(Options)})
        command(request=Request(options=options, **flags), **given)

    wrapper.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in listed}
    return wrapper
