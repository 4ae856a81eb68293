"""Hand the steps that remain to a cluster's scheduler, as a chain of job arrays."""

import shlex
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from mws_cli.blocks import STEPS
from mws_cli.blocks.ledger import job_state
from mws_cli.blocks.plan import Plan
from mws_cli.errors import InputError
from mws_cli.progress import Progress
from mws_cli.scheduling.schedulers import Job, Resources, Scheduler
from mws_cli.volumes import write_file

_LONGEST_PAUSE = 30.0
_ABSENCES = 3  # A busy scheduler may fail to answer, which looks like a job that has ended.


def log_folder(plan: Plan) -> Path:
    return plan.folder / "logs"


def remaining_jobs(
    plan: Plan, tasks: int, resources: Resources, merge_memory: str | None = None
) -> list[tuple[Job, str]]:
    """A job and its script for each step that has work left."""
    if change := plan.input_change():
        raise InputError(change)
    if plan.output.is_finished():
        return []
    state, jobs = job_state(plan), []
    for step in STEPS:
        if len(state[step].pending) or step == "write":  # That one also completes the output.
            shares = min(tasks, plan.task_count(step))
            memory = (step == "merge" and merge_memory) or resources.memory
            script = plan.folder / "scripts" / f"{step}.sh"
            wanted = replace(resources, memory=memory)
            job = Job(f"mws-{step}", script, log_folder(plan), shares, wanted)
            jobs.append((job, _script(plan, step, shares)))
    return jobs


def _script(plan: Plan, step: str, shares: int) -> str:
    command = [sys.executable, "-m", "mws_cli", "blocks", "run", str(plan.folder), step]
    return f"#!/bin/sh\nexec {shlex.join(command)} --tasks {shares}\n"


def submit_chain(
    plan: Plan, scheduler: Scheduler, jobs: list[tuple[Job, str]]
) -> Iterator[tuple[Job, str]]:
    """Queue each job to follow the one before, and give it with its ID."""
    log_folder(plan).mkdir(exist_ok=True)
    job_id = None
    for job, script in jobs:
        write_file(job.script, script.encode(errors="surrogateescape"))
        job.script.chmod(0o755)
        job_id = scheduler.submit(job, job_id)
        yield job, job_id


def wait_for(plan: Plan, scheduler: Scheduler, last_job: str, progress: Progress) -> None:
    """Return when the output is complete, or the last job has left the queue without that."""
    pause, absences = 0.5, 0
    while absences < _ABSENCES:
        time.sleep(pause)
        if plan.output.is_finished():
            return
        for step, state in job_state(plan).items():
            if len(state.pending):
                progress(step, state.done / state.tasks)
                break
        absences = 0 if scheduler.is_active(last_job) else absences + 1
        pause = min(1.1 * pause, _LONGEST_PAUSE)
