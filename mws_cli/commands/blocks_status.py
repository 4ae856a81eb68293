"""`mws blocks status`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mws_cli.commands import display
from mws_cli.commands.flags import flag
from mws_cli.options.declarations import OUTPUT
from mws_cli.text.addresses import is_address
from mws_cli.text.shell import command_line
from mws_cli.text.wording import counted

if TYPE_CHECKING:
    from mws_cli.blocks.plan import Plan

Work = Annotated[str, typer.Argument(metavar="DIR", help="The work folder.")]


def status(
    work: Work,
    as_json: Annotated[bool, flag("--json", None, OUTPUT, "Print JSON, for scripts.")] = False,
) -> None:
    """Count each step's done, failed and missing tasks. Exits with 0 only when all is complete."""
    from mws_cli.blocks.plan import load_plan

    show_status(load_plan(work), as_json)


def show_status(job: "Plan", as_json: bool = False) -> None:
    """Print a job's state, and exit with 1 unless its output is complete and current."""
    from mws_cli.blocks.ledger import job_state

    complete = job.output.is_finished()
    # The input of a complete job may well have been deleted on purpose.
    deleted = complete and not all(
        is_address(source) or Path(source).exists() for source in job.sources
    )
    stale, states = None if deleted else job.input_change(), job_state(job)
    if as_json:
        steps = {step: state.to_json() for step, state in states.items()}
        display.write_json(
            "-",
            {
                "complete": complete,
                "stale": bool(stale),
                "steps": steps,
                "warnings": job.all_warnings(),
            },
        )
    else:
        rows = [(n, s.tasks, s.done, len(s.failures), len(s.missing)) for n, s in states.items()]
        display.show_table(rows, ("Step", "Tasks", "Done", "Failed", "Missing"), sys.stdout)
        for step, state in states.items():
            for line in state.remarks():
                print(f"{step}: {line}")
        sys.stdout.flush()
        display.show_remarks((), job.all_warnings())
        print(stale or verdict(job))
        if not (stale or complete):
            print(f"If no task is running, go on with: mws blocks run {command_line(job.folder)}")
    if stale or not complete:
        raise typer.Exit(1)


def verdict(job: "Plan") -> str:
    if not job.output.is_finished():
        return f"The output is not complete yet: {job.request.output}"
    segments = job.output.record()["blocks"]["segments"]
    return f"Complete: {counted(segments, 'segment')} in {job.request.output}"
