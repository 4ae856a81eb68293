"""`mws blocks`: plan, run, status and submit."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from mws_cli.commands import display
from mws_cli.commands.blocks_status import Work, verdict
from mws_cli.commands.flags import (
    ARRAYS,
    BLOCK_SHAPE,
    BLOCKS,
    RUN,
    Dask,
    Halo,
    Quiet,
    Report,
    Task,
    Tasks,
    Threads,
    flag,
    parse_halo,
)
from mws_cli.commands.request_flags import FragmentsOutput, Merges, with_request
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import OBJECTS
from mws_cli.options.parsers import parse_integers
from mws_cli.scheduling.shares import choose_share
from mws_cli.text.shell import as_path, command_line
from mws_cli.text.wording import counted, format_bytes


@with_request()
def plan(
    affinities: Annotated[str, typer.Argument(metavar="AFFINITIES", help="Best as Zarr.")],
    output: Annotated[
        str, typer.Argument(metavar="OUTPUT", help="A .zarr, .ome.zarr, .precomputed or .n5/NAME.")
    ],
    work: Annotated[str, flag("--work", "DIR", BLOCKS, "A folder that every node sees.")],
    block_shape: Annotated[str, BLOCK_SHAPE],
    request: Request,
    fragments: Annotated[
        str | None,
        flag(
            "--fragments",
            "PATH",
            OBJECTS,
            "Only --agglomerate these labels, as mws agglomerate does.",
        ),
    ] = None,
    fragments_output: FragmentsOutput = None,
    merges: Merges = None,
    halo: Halo = None,
    quiet: Quiet = False,
) -> None:
    """Check a job, and freeze it in a work folder. Reads only a sample of the data."""
    from mws_cli.blocks.estimates import step_bytes
    from mws_cli.blocks.preflight import make_plan

    request = replace(request, fragments_output=fragments_output, merges=merges)
    made = make_plan(
        replace(request, affinities=affinities, output=output, fragments=fragments),
        Path(work).expanduser(),
        parse_integers(block_shape, "--block-shape"),
        parse_halo(halo),
        discard_stale=request.overwrite,
        tell=display.teller(quiet),
    )
    if not quiet:
        blocks, margins = (",".join(map(str, sides)) for sides in (made.block_shape, made.halo))
        folder = command_line(as_path(work))
        display.say(
            f"Planned {counted(math.prod(made.shape), 'voxel')} as "
            f"{counted(len(made.tiling), 'block')} of {blocks} with a halo of {margins}. "
            f"A task needs about {format_bytes(made.task_bytes)} for a block."
        )
        needs = step_bytes(made).items()
        rows = [(step, f"{made.task_count(step):,}", format_bytes(size)) for step, size in needs]
        display.show_table(rows, ("Step", "Tasks", "Memory, roughly"))
        display.say(
            f"Run it here:     mws blocks run {folder}\n"
            f"Or on a cluster: mws blocks submit {folder} --scheduler slurm "
            f"--tasks {min(len(made.tiling), 100)}"
        )
        display.show_choice(made.request.chosen_flags())
        display.show_remarks([*made.request.notes, *made.notes], made.warnings)


def run(
    work: Work,
    step: Annotated[
        str | None,
        typer.Argument(metavar="STEP", help="One that status lists. Default: all that remain."),
    ] = None,
    leave_levels: Annotated[
        bool,
        flag("--leave-levels", None, ARRAYS, "After write, leave the level steps to later jobs."),
    ] = False,
    tasks: Tasks = None,
    task: Task = None,
    dask: Dask = None,
    threads: Threads = None,
    ignore_memory: Annotated[
        bool, flag("--ignore-memory", None, RUN, "Run even if a block seems too large.")
    ] = False,
    report: Report = None,
    quiet: Quiet = False,
) -> None:
    """Run the tasks that are not done yet, or a share of them."""
    from mws_cli.blocks.engines import open_engine
    from mws_cli.blocks.plan import load_plan
    from mws_cli.blocks.runner import Runner
    from mws_cli.segmentation.destinations import check_side_file

    share, job = choose_share(tasks, task), load_plan(work)
    if report not in (None, "-"):
        check_side_file(str(report), "--report", job.request)
    limits = (threads or job.request.threads, ignore_memory or job.request.ignore_memory)
    with (
        open_engine(dask, *limits, display.sayer(quiet)) as engine,
        display.progress_display(quiet) as progress,
    ):
        runner = Runner(job, engine, share, progress, tell=display.teller(quiet))
        done = runner.run(step, leave_levels)
    if report is not None:
        steps = {name: result.to_json() for name, result in done.items()}
        display.write_json(
            report,
            {"complete": job.output.is_finished(), "steps": steps, "warnings": job.all_warnings()},
        )
    if not quiet:
        for name, result in done.items():
            display.say(
                f"{name}: {result.ran:,} ran in {result.seconds:.2f} s, "
                f"{result.skipped:,} skipped as done"
            )
        if job.request.options.agglomerate == "auto" and (
            stored := job.output.record().get("parameters")
        ):
            threshold = {"agglomerate": stored["agglomerate"]}
            display.show_choice(job.request.choosing(threshold).chosen_flags())
        display.show_remarks(job.notes, job.all_warnings())
        display.say(verdict(job))
