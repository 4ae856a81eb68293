"""`mws relabel`."""

from typing import Annotated

import typer

from mws_cli.commands import display
from mws_cli.commands.flags import (
    LabelOutput,
    Levels,
    Overwrite,
    Quiet,
    ShardShape,
    Strict,
    Threads,
    ZarrFormat,
    flag,
)
from mws_cli.commands.time_flag import with_time
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import OBJECTS, OUTPUT, Options
from mws_cli.options.parsers import parse_number
from mws_cli.text.wording import counted


@with_time("labels")
def relabel(
    labels: Annotated[
        str, typer.Argument(metavar="LABELS", help="Any labels. For merges, their fragments.")
    ],
    table: Annotated[
        str,
        typer.Argument(
            metavar="TABLE",
            help="Rows of u,v,score join u and v. Rows of id,label give new IDs, and 0 deletes.",
        ),
    ],
    output: LabelOutput,
    threshold: Annotated[
        str | None,
        flag("--threshold", "T", OBJECTS, "Stop at the first merge whose score is not above T."),
    ] = None,
    keep_ids: Annotated[
        str | None,
        flag("--keep-ids", "PATH", OBJECTS, "Objects keep their IDs from these earlier labels."),
    ] = None,
    seeds: Annotated[
        str | None,
        flag(
            "--seeds", "PATH", OBJECTS, "The seeds of the run that made the merges, for their IDs."
        ),
    ] = None,
    dtype: Annotated[
        str | None,
        flag(
            "--dtype", "TYPE", OUTPUT, "Default: uint32 for merges, else as LABELS, if that fits."
        ),
    ] = None,
    zarr_format: ZarrFormat = None,
    levels: Levels = None,
    shard_shape: ShardShape = None,
    overwrite: Overwrite = False,
    threads: Threads = None,
    strict: Strict = False,
    quiet: Quiet = False,
    time: int | None = None,
) -> None:
    """Join, split or delete objects by a table."""
    from mws_cli.diagnosis.concerns import Concerns
    from mws_cli.labels.relabelling import Relabelling, relabel_file

    level = None if threshold is None else parse_number(threshold, "--threshold")
    saving = Request(
        output=output,
        options=Options(dtype=dtype, time=time),
        overwrite=overwrite,
        zarr_format=zarr_format,
        levels=levels,
        shard_shape=shard_shape,
        threads=threads,
    )
    job = Relabelling(labels, table, saving, level, keep_ids, seeds)
    with display.progress_display(quiet) as progress:
        done = relabel_file(job, Concerns(strict, display.teller(quiet)), progress)
    if not quiet:
        display.show_remarks(done.notes, [])
        display.say(
            f"Wrote {counted(done.after, 'segment')} to {output} (from {done.before:,}, by "
            f"{done.rows_used:,} of {counted(done.rows, 'row')})"
        )
