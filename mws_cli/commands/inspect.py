"""`mws inspect`."""

from typing import Annotated

import typer

from mws_cli.commands.flags import AxesFlag, ChannelsFlag, OffsetsFlag
from mws_cli.options.declarations import Options
from mws_cli.text.wording import counted


def inspect(
    path: Annotated[str, typer.Argument(metavar="PATH", help="A Zarr, TIFF, .npy or HDF5 file.")],
    offsets: OffsetsFlag = None,
    channels: ChannelsFlag = None,
    axes: AxesFlag = None,
) -> None:
    """Show the arrays in a file, and the command that segments them."""
    from mws_cli.diagnosis.summary import summarise

    summaries, more = summarise(path, Options(offsets=offsets, channels=channels, axes=axes))
    for summary in summaries:
        print(summary.name)
        for name, fact in summary.facts.items():
            print(f"  {name:<11} {fact}")
        print()
    if more:
        print(f"And {counted(more, 'more array')}. Inspect a group inside to see the rest.\n")
    usable = [summary for summary in summaries if summary.command]
    if not usable:
        print("Nothing here looks like affinities. If an array is, give its --offsets.")
    for summary in sorted(usable, key=lambda summary: -len(summary.guesses)):
        print(*summary.guesses, "To segment it:", summary.command, sep="\n")
