"""`mws batch`."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import Annotated, Any

import typer

from mws_cli.commands import display
from mws_cli.commands.flags import (
    BlockShape,
    Halo,
    Quiet,
    Task,
    Tasks,
    flag,
    parse_halo,
)
from mws_cli.commands.request_flags import FragmentsOutput, Merges, with_request
from mws_cli.errors import InputError, RunError
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import INPUT, OUTPUT
from mws_cli.options.parsers import parse_integers
from mws_cli.scheduling.shares import Share, choose_share
from mws_cli.text.addresses import is_address
from mws_cli.text.wording import counted

Line = dict[str, Any]


class Format(Enum):
    ZARR = "zarr"
    TIFF = "tif"
    OME_ZARR = "ome.zarr"
    N5 = "n5"
    PRECOMPUTED = "precomputed"


@with_request()
def batch(
    inputs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="INPUT...", help="Paths, folders, or quoted patterns such as 'data/*.h5/affs'."
        ),
    ] = None,
    *,
    out_dir: Annotated[str, flag("--out-dir", "DIR", OUTPUT, "The folder for the labels.")],
    output_format: Annotated[
        Format,
        flag("--format", "FORMAT", OUTPUT, "zarr (default), tif, ome.zarr, n5 or precomputed."),
    ] = Format.ZARR,
    name: Annotated[
        str, flag("--name", "PATTERN", OUTPUT, "Each output's name. Default: {name}.")
    ] = "{name}",
    from_list: Annotated[
        str | None,
        flag("--from-list", "FILE", INPUT, "More inputs, one a line; - is standard input."),
    ] = None,
    request: Request,
    report: Annotated[
        str | None, flag("--report", "PATH", OUTPUT, "One JSON line a file; - is standard output.")
    ] = None,
    preview: Annotated[
        str | None, flag("--preview", "PATTERN", OUTPUT, "A picture a file, such as '{name}.png'.")
    ] = None,
    fragments_output: FragmentsOutput = None,
    merges: Merges = None,
    measure: Annotated[
        str | None,
        flag("--measure", "PATTERN", OUTPUT, "A table of objects a file, such as '{name}.csv'."),
    ] = None,
    image: Annotated[
        str | None, flag("--image", "PATTERN", INPUT, "The image whose intensities to --measure.")
    ] = None,
    tasks: Tasks = None,
    task: Task = None,
    quiet: Quiet = False,
    block_shape: BlockShape = None,
    halo: Halo = None,
) -> None:
    """Segment many files, skipping those that are finished.

    In --name and every flag that takes a path, {name} is the input's file name without its ending,
    {file} its path, {dir} its folder, {parent} that folder's name, {array} the array inside,
    and {time} the value of --time.
    """
    from mws_cli.batch.listing import list_inputs, read_list
    from mws_cli.batch.measuring import Measuring
    from mws_cli.batch.names import pair_up
    from mws_cli.batch.sharing import run_jobs

    share = choose_share(tasks, task)
    if output_format is Format.TIFF and (block_shape or request.zarr_format):
        raise InputError("--block-shape and --zarr-format need Zarr. Leave out --format tif.")
    if is_address(out_dir):
        raise InputError(
            f"--out-dir is a folder on this machine. Write there, and copy that to {out_dir}."
        )
    if halo and not block_shape:
        raise InputError("--halo applies to blocks only. Add --block-shape.")
    if image is not None and measure is None:
        raise InputError("--image is for the tables. Add --measure, as in --measure '{name}.csv'.")
    blocks = None if block_shape is None else parse_integers(block_shape, "--block-shape")
    margins = parse_halo(halo)
    given = [*(inputs or ()), *(() if from_list is None else read_list(from_list))]
    paths = list_inputs(given, request.options)
    template = replace(request, preview=preview, fragments_output=fragments_output, merges=merges)
    patterns = None if measure is None else Measuring(measure, image)
    ending = output_format.value + "/labels" * (output_format is Format.N5)
    jobs = pair_up(template, paths, out_dir, f"{name}.{ending}", patterns)
    mine, lines = [jobs[index] for index in share.of(len(jobs))], []
    with (
        _report_lines(report, share, [request for request, _ in jobs], from_list) as record,
        display.progress_display(quiet) as progress,
    ):
        progress("segment", 0.0)
        with closing(run_jobs(mine, (blocks, margins), display.teller(quiet))) as results:
            for line in results:
                record(line)
                lines.append(line)
                progress("segment", len(lines) / len(mine))
                if not quiet:
                    display.say(f"[{len(lines)}/{len(mine)}] {_describe(line)}")
    _summarise(lines, quiet)


def _describe(line: Line) -> str:
    if line["status"] == "done":
        took = line["seconds"]["total"]
        segments = counted(line["segments"], "segment")
        return f"{line['input']}: {segments} in {line['output']} ({took:.2f} s)"
    return f"{line['input']}: {line['status']}"


def _summarise(lines: Sequence[Line], quiet: bool) -> None:
    counts = Counter(line["status"] for line in lines)
    summary = f"{counts['done']:,} done, {counts['skipped']:,} skipped, {counts['failed']:,} failed"
    if replaced := sum(line.get("replaced", False) for line in lines):
        summary += f"; {counted(replaced, 'earlier output')} replaced"
    if doubted := [line for line in lines if line["warnings"] and line["status"] != "failed"]:
        summary += f"; {len(doubted):,} with warnings"
    for line in () if quiet else doubted:
        codes = dict.fromkeys(warning["code"] for warning in line["warnings"])
        display.say(f"Warning: check {line['output']}, from {line['input']} ({', '.join(codes)})")
    if failed := [line for line in lines if line["status"] == "failed"]:
        only_input = all(line["exit_status"] == InputError.exit_status for line in failed)
        listed = "".join(f"\n  {line['input']}: {line['error']}" for line in failed)
        summary += ". These failed:" if doubted or replaced else ":"
        raise (InputError if only_input else RunError)(f"{summary}{listed}")
    if not quiet:
        display.say(summary)


@contextmanager
def _report_lines(
    path: str | None, share: Share, requests: Sequence[Request], from_list: str | None
) -> Iterator[Callable[[Line], object]]:
    """Write each line at once. Tasks that have one file between them append to it."""
    from mws_cli.segmentation.destinations import check_side_file
    from mws_cli.volumes.saving.staging import writing
    from mws_cli.volumes.saving.vetting import check_apart

    if path in (None, "-"):
        yield lambda line: path and print(json.dumps(line), flush=True)
        return
    file = Path(str(path).replace("{task}", str(share.index)))
    for request in requests if file.exists() else requests[:1]:
        check_side_file(str(file), "--report", request)
    if from_list:
        check_apart(file, from_list)
    with writing(file):
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open(
            "ab" if share.count > 1 and "{task}" not in str(path) else "wb", 0
        ) as stream:
            yield lambda line: stream.write(f"{json.dumps(line)}\n".encode())
