"""`mws blocks submit`."""

import shlex
from dataclasses import replace
from enum import StrEnum
from typing import Annotated

from mws_cli.commands import display
from mws_cli.commands.blocks_status import Work, show_status
from mws_cli.commands.flags import ARRAYS, RUN, Quiet, flag
from mws_cli.errors import InputError
from mws_cli.scheduling.schedulers import SCHEDULERS, Job, Resources, Scheduler
from mws_cli.text.addresses import needed_words
from mws_cli.text.shell import as_path, command_line

_ASK = "What each task asks for"
SchedulerName = StrEnum("SchedulerName", list(SCHEDULERS))  # type: ignore[misc]


def submit(
    work: Work,
    scheduler: Annotated[
        SchedulerName, flag("--scheduler", "NAME", ARRAYS, f"{', '.join(SCHEDULERS)}.")
    ],
    tasks: Annotated[int, flag("--tasks", "N", ARRAYS, "The size of each array.", min=1)],
    partition: Annotated[str | None, flag("--partition", "NAME", _ASK, "Or the queue.")] = None,
    account: Annotated[str | None, flag("--account", "NAME", _ASK, "Or the project.")] = None,
    time: Annotated[str | None, flag("--time", "H:MM:SS", _ASK, "The time limit.")] = None,
    memory: Annotated[str | None, flag("--memory", "SIZE", _ASK, "Such as 8G.")] = None,
    merge_memory: Annotated[
        str | None,
        flag(
            "--merge-memory", "SIZE", _ASK, "For merge, and census to linkage. Default: --memory."
        ),
    ] = None,
    cpus: Annotated[int, flag("--cpus", "N", _ASK, "Default: 1.", min=1)] = 1,
    option: Annotated[
        list[str] | None,
        flag("--option", "TEXT", _ASK, "More for the submit command, as in --option=--qos=long."),
    ] = None,
    wait: Annotated[
        bool, flag("--wait", None, RUN, "Stay until the jobs end, and exit as status does.")
    ] = False,
    dry_run: Annotated[
        bool, flag("--dry-run", None, RUN, "Print the scripts and commands, and change nothing.")
    ] = False,
    quiet: Quiet = False,
) -> None:
    """Submit the steps that remain as dependent job arrays. Prints each job's ID."""
    from mws_cli.blocks.job_chain import log_folder, remaining_jobs, submit_chain
    from mws_cli.blocks.plan import load_plan
    from mws_cli.blocks.waiting import wait_for

    plan, site = load_plan(work), SCHEDULERS[scheduler.value]
    resources = Resources(partition, account, time, memory, cpus, _words(option or []))
    jobs = remaining_jobs(plan, tasks, resources, merge_memory)
    say = display.sayer(quiet)
    if not jobs:
        say(f"Nothing to submit: {plan.request.output} is complete.")
        return
    jobs = [(replace(job, signed_urls=needed_words(plan.sources)), text) for job, text in jobs]
    site.check_secrets(jobs[0][0])
    if dry_run:
        _show_scripts(site, jobs)
        return
    for job, job_id in submit_chain(plan, site, jobs):
        print(job_id, flush=True)
        say(f"Submitted {job.name} as job {job_id} with --tasks {job.tasks}")
    say(
        f"Logs go to {log_folder(plan)}\n"
        f"Follow it with: mws blocks status {command_line(as_path(work))}"
    )
    if wait:
        with display.progress_display(quiet) as progress:
            wait_for(plan, site, job_id, progress, say)
        if not (quiet and plan.output.is_finished()):
            show_status(plan)


def _words(options: list[str]) -> tuple[str, ...]:
    try:
        return tuple(word for text in options for word in shlex.split(text))
    except ValueError as error:
        raise InputError(f"--option is split like a shell command, which failed: {error}") from None


def _show_scripts(site: Scheduler, jobs: list[tuple[Job, str]]) -> None:
    after = None
    for job, text in jobs:
        print(f"# Submitted with: {site.command_line(job, after)}\n{text}")
        after = f"{job.script.stem.upper()}_JOB_ID{site.array_mark if job.tasks > 1 else ''}"
