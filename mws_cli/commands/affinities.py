"""`mws affinities`."""

from collections.abc import Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from mws_cli.commands import display
from mws_cli.commands.flags import (
    AxesFlag,
    ChannelsFlag,
    Overwrite,
    Quiet,
    Threads,
    ZarrFormat,
    flag,
)
from mws_cli.commands.time_flag import with_time
from mws_cli.options.declarations import INPUT, OUTPUT, Parameters, as_flags
from mws_cli.options.resolution import THREE_CHANNELS
from mws_cli.scheduling.cpus import granted_cpus
from mws_cli.text.shell import as_path, command_line
from mws_cli.text.wording import counted

if TYPE_CHECKING:
    from mws_cli.volumes import Layout


class SourceKind(StrEnum):
    labels = "labels"
    boundary_map = "boundary-map"


class AffinityType(StrEnum):
    float32 = "float32"
    uint8 = "uint8"


AffinityOutput = Annotated[
    str, typer.Argument(metavar="OUTPUT", help="A .zarr, .tif, .ome.zarr, .npy or .h5/NAME.")
]
AffinityDtype = Annotated[
    AffinityType,
    flag("--dtype", "float32|uint8", OUTPUT, "From 0 to 1 (default), or from 0 to 255."),
]
OffsetsSpec = Annotated[
    str,
    flag(
        "--offsets",
        "SPEC",
        INPUT,
        "Each channel's z,y,x step: isbi, isbi-2d, cremi, nearest, a JSON list, or a file.",
    ),
]


@with_time("source")
def affinities(
    source: Annotated[str, typer.Argument(metavar="INPUT", help="Labels or a map, in 2D or 3D.")],
    output: AffinityOutput,
    offsets: OffsetsSpec,
    kind: Annotated[
        SourceKind,
        flag("--from", "KIND", INPUT, "labels (default), or boundary-map: high between objects."),
    ] = SourceKind.labels,
    channels: ChannelsFlag = None,
    axes: AxesFlag = None,
    ignore_label: Annotated[
        int | None,
        flag("--ignore-label", "ID", INPUT, "This label is no object: all its edges get 0."),
    ] = None,
    dtype: AffinityDtype = AffinityType.float32,
    zarr_format: ZarrFormat = None,
    overwrite: Overwrite = False,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Make affinities from labels (1 within an object, 0 between) or from a boundary map."""
    from mws_cli.affinities.conversion import Conversion, convert

    from_map = kind is SourceKind.boundary_map
    job = Conversion(
        source,
        output,
        offsets,
        from_map,
        channels,
        axes,
        ignore_label,
        dtype.value,
        overwrite,
        zarr_format,
    )
    with display.progress_display(quiet) as progress:
        layout = convert(job, threads or granted_cpus(), progress)
    if not quiet:
        flags = ["--mask", as_path(source)] if ignore_label == 0 else []
        announce_affinities(output, layout, as_flags(THREE_CHANNELS) if from_map else flags)


def announce_affinities(
    output: str,
    layout: "Layout",
    flags: Sequence[str] = (),
    predicted: bool = False,
) -> None:
    """Say what was written, and give the command that segments it."""
    if doubt := layout.geometry.doubt:
        display.say(f"Warning: Of the input, {doubt}, so the output may be misplaced.")
    offsets = layout.offsets or ()
    parameters = Parameters(offsets=tuple(map(tuple, offsets)))
    command = ["mws", "segment", as_path(output), "segments.tif", *flags]
    if len(set(parameters.attractive_channels)) == 1 and "--bias" not in flags:
        command += as_flags(THREE_CHANNELS if predicted else {"bias": -0.5})
    display.say(f"Wrote {counted(len(offsets), 'channel')} to {output}")
    display.say(f"To segment them: {command_line(*command)}")
