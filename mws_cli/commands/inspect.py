"""`mws inspect`."""

from typing import Annotated

import typer

from mws_cli.commands import display
from mws_cli.commands.flags import AxesFlag, ChannelsFlag, OffsetsFlag, flag
from mws_cli.commands.time_flag import with_time
from mws_cli.options.declarations import OUTPUT, Options
from mws_cli.text.shell import command_line
from mws_cli.text.wording import counted


@with_time("path")
def inspect(
    path: Annotated[str, typer.Argument(metavar="PATH", help="A Zarr, TIFF, .npy or HDF5 file.")],
    offsets: OffsetsFlag = None,
    channels: ChannelsFlag = None,
    axes: AxesFlag = None,
    as_json: Annotated[bool, flag("--json", None, OUTPUT, "Print JSON, for scripts.")] = False,
    time: int | None = None,
) -> None:
    """Show the arrays in a file, and the command that segments them."""
    from mws_cli.diagnosis.summary import summarise

    given = Options(offsets=offsets, channels=channels, axes=axes, time=time)
    summaries, more = summarise(path, given)
    usable = sorted(
        (summary for summary in summaries if summary.command),
        key=lambda summary: (summary.data["looks_like"] == "affinities", -len(summary.remarks)),
    )
    if as_json:
        arrays = [summary.to_json() for summary in summaries]
        display.write_json(
            "-", {"arrays": arrays, "command": usable[-1].command if usable else None}
        )
        return
    for summary in summaries:
        print(summary.name)
        for name, fact in summary.facts.items():
            print(f"  {name:<11} {fact}")
        print(*(f"  {remark}\n" for remark in summary.remarks if not summary.command), sep="")
    if more:
        print(f"And {counted(more, 'more array')}. Inspect a group inside to see the rest.\n")
    if not usable:
        print("No array here clearly is affinities or a map, so there is no command to run.")
    for summary in usable:
        print(*summary.remarks, "To segment it:", command_line(*summary.command or ()), sep="\n")
