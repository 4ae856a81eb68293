"""`mws segment`."""

from dataclasses import replace

from mws_cli.commands import display
from mws_cli.commands.flags import (
    Affinities,
    BlockShape,
    Dask,
    Halo,
    LabelOutput,
    Preview,
    Quiet,
    Report,
    parse_halo,
)
from mws_cli.commands.request_flags import FragmentsOutput, Merges, with_request
from mws_cli.inputs.request import Request
from mws_cli.options.parsers import parse_integers


@with_request()
def segment(
    affinities: Affinities,
    output: LabelOutput,
    request: Request,
    fragments_output: FragmentsOutput = None,
    merges: Merges = None,
    report: Report = None,
    preview: Preview = None,
    quiet: Quiet = False,
    block_shape: BlockShape = None,
    halo: Halo = None,
    dask: Dask = None,
) -> None:
    """Segment affinities or a map. If in doubt, add --auto."""
    request = replace(request, affinities=affinities, output=output, preview=preview)
    request = replace(request, fragments_output=fragments_output, merges=merges)
    run_request(request, report, quiet, block_shape, halo, dask)


def run_request(
    request: Request,
    report: str | None,
    quiet: bool,
    block_shape: str | None,
    halo: str | None,
    dask: str | None,
) -> None:
    from mws_cli.segmentation.destinations import check_side_file
    from mws_cli.segmentation.whole_volume import segment_file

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
