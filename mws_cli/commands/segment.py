"""`mws segment`."""

from dataclasses import replace
from typing import Annotated

import typer

from mws_cli.commands import display
from mws_cli.commands.flags import (
    BlockShape,
    Dask,
    Halo,
    Quiet,
    Report,
    flag,
    parse_halo,
    with_segmentation_flags,
)
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import OUTPUT
from mws_cli.options.parsers import parse_integers


@with_segmentation_flags
def segment(
    affinities: Annotated[
        str,
        typer.Argument(
            metavar="AFFINITIES", help="Zarr, TIFF, .npy or HDF5, such as sample.zarr/volumes/affs."
        ),
    ],
    output: Annotated[
        str, typer.Argument(metavar="OUTPUT", help="A .tif, .zarr, .ome.zarr, .npy or .h5/NAME.")
    ],
    request: Request,
    report: Report = None,
    preview: Annotated[
        str | None, flag("--preview", "PATH.png", OUTPUT, "Write a picture of a few sections.")
    ] = None,
    quiet: Quiet = False,
    block_shape: BlockShape = None,
    halo: Halo = None,
    dask: Dask = None,
) -> None:
    """Segment one affinity volume."""
    from mws_cli.segmentation.destinations import check_side_file
    from mws_cli.segmentation.whole_volume import segment_file

    request = replace(request, affinities=affinities, output=output, preview=preview)
    blocks = None if block_shape is None else parse_integers(block_shape, "--block-shape")
    margins = parse_halo(halo)
    if report not in (None, "-"):
        check_side_file(str(report), "--report", request)
    with display.progress_display(quiet) as progress:
        if (blocks, margins, dask) == (None, None, None):
            result = segment_file(request, progress, display.teller(quiet))
        else:
            from mws_cli.blocks.one_command import segment_in_blocks

            result = segment_in_blocks(
                request,
                blocks,
                margins,
                dask,
                progress,
                display.teller(quiet),
                display.sayer(quiet),
            )
    if report is not None:
        display.write_json(report, result)
    if not quiet:
        display.show_report(result)
