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
    time: int | None = None,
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
        layout = convert(job, threads or granted_cpus(), progress, display.sayer(quiet))
    if quiet:
        return
    if not from_map:
        announce_affinities(output, layout, _ideal_flags(layout, source, ignore_label))
        return
    announce_affinities(output, layout, ["--auto"])
    reading = as_flags({"map": "boundary", "axes": axes, "channels": channels, "time": time})
    command = command_line("mws", "segment", as_path(source), "segments.tif", *reading)
    display.say(f"A map needs no affinities, though: {command}")


def _ideal_flags(layout: "Layout", source: str, ignore_label: int | None) -> list[str]:
    flags = ["--mask", as_path(source)] if ignore_label == 0 else []
    parameters = Parameters(offsets=tuple(map(tuple, layout.offsets or ())))
    return flags + as_flags({"bias": -0.5}) * (len(set(parameters.attractive_channels)) == 1)


def announce_affinities(output: str, layout: "Layout", flags: Sequence[str]) -> None:
    """Say what was written, and give the command that segments it."""
    if doubt := layout.geometry.doubt:
        display.say(f"Warning: Of the input, {doubt}, so the output may be misplaced.")
    command = command_line("mws", "segment", as_path(output), "segments.tif", *flags)
    display.say(f"Wrote {counted(layout.shape[0], 'channel')} to {output}")
    display.say(f"To segment them: {command}")
