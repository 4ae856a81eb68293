"""`mws measure`."""

import sys
from typing import Annotated

import typer

from mws_cli.commands import display
from mws_cli.commands.flags import Overwrite, Quiet, Strict, Threads, flag
from mws_cli.commands.time_flag import with_time
from mws_cli.options.declarations import INPUT
from mws_cli.text.wording import counted


@with_time("labels")
def measure(
    labels: Annotated[str, typer.Argument(metavar="LABELS", help="Any labels, in 2D or 3D.")],
    table: Annotated[
        str,
        typer.Argument(
            metavar="TABLE", help="A row an object, as .csv, .tsv or .npz; - is standard output."
        ),
    ],
    image: Annotated[
        str | None, flag("--image", "PATH", INPUT, "Also measure this image's intensities.")
    ] = None,
    axes: Annotated[
        str | None, flag("--axes", "ORDER", INPUT, "The image's axes, such as zcyx.")
    ] = None,
    channels: Annotated[
        str | None, flag("--channels", "A:B", INPUT, "Only the image's channels A to B-1.")
    ] = None,
    overwrite: Overwrite = False,
    threads: Threads = None,
    strict: Strict = False,
    quiet: Quiet = False,
) -> None:
    """Write a table of each object's size, place and intensity."""
    from mws_cli.diagnosis.concerns import Concerns
    from mws_cli.labels.measuring import measure_file
    from mws_cli.volumes.images import Reading

    concerns = Concerns(strict, display.teller(quiet))
    with display.progress_display(quiet or not sys.stderr.isatty()) as progress:
        reading = Reading(axes, channels)
        count = measure_file(labels, table, image, reading, overwrite, concerns, threads, progress)
    if not quiet:
        target = "standard output" if table == "-" else table
        display.say(f"Wrote {counted(count, 'object')} to {target}")
