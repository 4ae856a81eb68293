"""Hand the steps that remain to a cluster's scheduler, as a chain of job arrays."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from mws_cli.blocks.ledger import job_state
from mws_cli.blocks.plan import Plan
from mws_cli.errors import InputError
from mws_cli.scheduling.schedulers import Job, Resources, Scheduler
from mws_cli.text.shell import script
from mws_cli.volumes import write_file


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
    for step in plan.steps:
        if len(state[step].pending) or step == plan.steps[-1]:  # That completes the output.
            shares = min(tasks, plan.task_count(step))
            memory = (step in ("merge", *plan.linking) and merge_memory) or resources.memory
            file = plan.folder / "scripts" / f"{step}.sh"
            wanted = replace(resources, memory=memory)
            job = Job(f"mws-{step}", file, log_folder(plan), shares, wanted)
            command = (sys.executable, "-m", "mws_cli", "blocks", "run", plan.folder, step)
            alone = ["--leave-levels"] * (step == "write" and bool(plan.level_tasks))
            jobs.append((job, script(*command, *alone, "--tasks", shares)))
    return jobs


def submit_chain(
    plan: Plan, scheduler: Scheduler, jobs: list[tuple[Job, str]]
) -> Iterator[tuple[Job, str]]:
    """Queue each job to follow the one before, and give it with its ID."""
    log_folder(plan).mkdir(exist_ok=True)
    job_id = None
    for job, text in jobs:
        write_file(job.script, text.encode(errors="surrogateescape"))
        job.script.chmod(0o755)
        job_id = scheduler.submit(job, job_id)
        yield job, job_id
