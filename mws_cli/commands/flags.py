"""The flags that several commands share."""

from dataclasses import fields
from typing import Annotated, Any

import typer

from mws_cli.options.declarations import INPUT, OUTPUT, Options, flag_of
from mws_cli.options.parsers import parse_integers

RUN, BLOCKS, ARRAYS = "Running", "Volumes larger than memory", "Job arrays"


def flag(name: str, metavar: str | None, section: str, text: str, **settings: Any) -> Any:
    """An option in one of the help's sections."""
    return typer.Option(name, metavar=metavar, rich_help_panel=section, help=text, **settings)


def declared(name: str) -> Any:
    """The flag for a field of `Options`."""
    about = next(field.metadata for field in fields(Options) if field.name == name)
    names = flag_of(name) if about["metavar"] else f"{flag_of(name)}/{flag_of(f'no_{name}')}"
    return flag(names, about["metavar"], about["section"], about["help"])


OffsetsFlag = Annotated[str | None, declared("offsets")]
ChannelsFlag = Annotated[str | None, declared("channels")]
AxesFlag = Annotated[str | None, declared("axes")]
RoiFlag = Annotated[str | None, declared("roi")]
Affinities = Annotated[
    str,
    typer.Argument(
        metavar="AFFINITIES",
        help="Or a map. Zarr, TIFF, .npy or HDF5, such as sample.zarr/volumes/affs.",
    ),
]
LabelOutput = Annotated[
    str,
    typer.Argument(
        metavar="OUTPUT", help="A .tif, .zarr, .ome.zarr, .precomputed, .n5/NAME, .npy or .h5/NAME."
    ),
]
Preview = Annotated[
    str | None,
    flag(
        "--preview",
        "PATH.png",
        OUTPUT,
        "Write a picture of a few sections, and of how a threshold was chosen.",
    ),
]
Membranes = Annotated[
    bool,
    flag(
        "--membranes",
        None,
        INPUT,
        "TRUTH is binary, with 0 on membranes: the regions between them in each section are the "
        "true segments.",
    ),
]
Slices = Annotated[str | None, flag("--slices", "A:B", INPUT, "Score the sections A to B-1 only.")]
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
Levels = Annotated[int | None, flag("--levels", "N", OUTPUT, "Write a pyramid of N resolutions.")]
ShardShape = Annotated[
    str | None,
    flag("--shard-shape", "Z,Y,X", OUTPUT, "Write sharded Zarr: one file for each such box."),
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
