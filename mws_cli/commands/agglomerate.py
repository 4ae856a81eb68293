"""`mws agglomerate`."""

from dataclasses import replace
from typing import Annotated

import typer

from mws_cli.commands.flags import (
    BLOCKS,
    Affinities,
    Dask,
    LabelOutput,
    Preview,
    Quiet,
    Report,
    flag,
)
from mws_cli.commands.request_flags import Merges, with_request
from mws_cli.commands.segment import run_request
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import OBJECTS, OF_THE_WATERSHED
from mws_cli.options.parsers import parse_threshold


@with_request(*OF_THE_WATERSHED, "agglomerate", "classes", "class_output")
def agglomerate(
    affinities: Affinities,
    fragments: Annotated[
        str,
        typer.Argument(
            metavar="FRAGMENTS", help="Any labels, such as supervoxels. 0 never merges."
        ),
    ],
    output: LabelOutput,
    threshold: Annotated[
        str,
        flag(
            "--threshold",
            "T|auto",
            OBJECTS,
            "Merge while the mean affinity between two is above T. With auto,"
            " the merges themselves decide.",
        ),
    ],
    request: Request,
    merges: Merges = None,
    report: Report = None,
    preview: Preview = None,
    quiet: Quiet = False,
    block_shape: Annotated[
        str | None,
        flag("--block-shape", "Z,Y,X", BLOCKS, "Run in blocks. The labels are the same."),
    ] = None,
    dask: Dask = None,
) -> None:
    """Merge fragments by mean linkage."""
    options = replace(request.options, agglomerate=parse_threshold(threshold, "--threshold"))
    request = replace(
        request,
        affinities=affinities,
        fragments=fragments,
        output=output,
        options=options,
        preview=preview,
        merges=merges,
    )
    run_request(request, report, quiet, block_shape, None, dask)
