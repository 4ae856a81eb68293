"""`mws cluster`."""

from typing import Annotated

import typer

from mws_cli.commands import display
from mws_cli.commands.flags import Overwrite, Quiet, Report, Threads, flag
from mws_cli.options.declarations import INPUT, OUTPUT
from mws_cli.text.wording import counted


def cluster(
    edges: Annotated[
        str,
        typer.Argument(
            metavar="EDGES",
            help="Rows of u,v,weight as CSV or .npz; - is standard input. Positive attracts.",
        ),
    ],
    output: Annotated[
        str,
        typer.Argument(
            metavar="OUTPUT", help="Rows of node,label as .csv, .tsv or .npz; - is standard output."
        ),
    ],
    must_link: Annotated[
        str | None, flag("--must-link", "PATH", INPUT, "Rows of u,v that belong together.")
    ] = None,
    cannot_link: Annotated[
        str | None, flag("--cannot-link", "PATH", INPUT, "Rows of u,v that stay apart.")
    ] = None,
    active_set: Annotated[
        str | None, flag("--active-set", "PATH", OUTPUT, "Also write the edges that took effect.")
    ] = None,
    connect_all: Annotated[
        bool,
        flag("--connect-all", None, OUTPUT, "With every attractive edge in a cluster, not a tree."),
    ] = False,
    report: Report = None,
    overwrite: Overwrite = False,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Partition any signed graph."""
    from mws_cli.graphs.partition import ClusterRequest, cluster_file

    request = ClusterRequest(
        edges, output, must_link, cannot_link, active_set, connect_all, report, overwrite, threads
    )
    with display.progress_display(quiet or output == "-") as progress:
        result = cluster_file(request, progress)
    if report is not None:
        display.write_json(report, result)
    if not quiet:
        display.show_remarks(result["notes"], [])
        display.say(
            f"Wrote {counted(result['nodes'], 'node')} in {counted(result['clusters'], 'cluster')} "
            f"to {'standard output' if output == '-' else output} "
            f"({counted(result['edges'], 'edge')}, {result['seconds']['total']:.2f} s)"
        )
