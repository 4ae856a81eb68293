"""Wait for submitted jobs, whatever the scheduler and the file system leave untold."""

import os
import time
from contextlib import suppress
from pathlib import Path

from mws_cli.blocks.ledger import job_state
from mws_cli.blocks.plan import Plan
from mws_cli.progress import Progress, Tell
from mws_cli.scheduling.schedulers import Scheduler

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0
_ENDINGS = 2  # A job that was just submitted may not be listed yet.
_STALE_SECONDS = 70  # NFS clients remember for up to a minute that a name was not there.


def wait_for(
    plan: Plan, scheduler: Scheduler, last_job: str, progress: Progress, say: Tell
) -> None:
    """Return when the output is complete, or the last job has ended without that."""
    pause, endings, was_silent = _FIRST_PAUSE, 0, False
    while endings < _ENDINGS:
        time.sleep(_FIRST_PAUSE if endings else pause)
        if _is_complete(plan):
            return
        for step, state in job_state(plan).items():
            if len(state.pending):
                progress(step, state.done / state.tasks)
                break
        ended = scheduler.has_ended(last_job)
        if ended is None and not was_silent:
            say(f"{scheduler.query(last_job)[0]} gives no answer. Still waiting for the jobs.")
        endings, was_silent = endings + 1 if ended else 0, ended is None
        pause = min(1.1 * pause, _LONGEST_PAUSE)
    for _ in range(_STALE_SECONDS):
        if _is_complete(plan) or not _may_have_finished(plan):
            return
        time.sleep(1)


def _is_complete(plan: Plan) -> bool:
    """Listing a folder makes an NFS client ask the server again about the names in it."""
    output = Path(plan.request.output)
    for folder in (*reversed(output.parents[:4]), output, output / "0", plan.results):
        with suppress(OSError), os.scandir(folder) as entries:
            next(entries, None)
    return plan.output.is_finished()


def _may_have_finished(plan: Plan) -> bool:
    """Whether only the last step can be missing, with no failure to explain that."""
    states = job_state(plan)
    return not len(states[plan.steps[-2]].pending) and not any(
        state.failures for state in states.values()
    )
