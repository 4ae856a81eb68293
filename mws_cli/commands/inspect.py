"""`mws inspect`."""

from typing import Annotated

import typer

from mws_cli.commands.options import AxesFlag, ChannelsFlag, OffsetsFlag
from mws_cli.core.options import Options


def inspect(
    path: Annotated[str, typer.Argument(metavar="PATH", help="A Zarr, TIFF, .npy or HDF5 file.")],
    offsets: OffsetsFlag = None,
    channels: ChannelsFlag = None,
    axes: AxesFlag = None,
) -> None:
    """Show the arrays in a file, and the command that segments them."""
    from mws_cli.jobs.inspect import summarise

    summaries, more = summarise(path, Options(offsets=offsets, channels=channels, axes=axes))
    for summary in summaries:
        print(summary.name)
        for name, fact in summary.facts.items():
            print(f"  {name:<11} {fact}")
        print()
    if more:
        print(f"There are {more:,} more arrays. Inspect a group inside to see them.\n")
    usable = [summary for summary in summaries if summary.command]
    if not usable:
        print("Nothing here looks like affinities. If an array is, give its --offsets.")
    for summary in sorted(usable, key=lambda summary: -len(summary.guesses)):
        print(*summary.guesses, "To segment it:", summary.command, sep="\n")


def register(app: typer.Typer) -> None:
    app.command()(inspect)
