"""One task of any step, as a worker runs it."""

import os
import socket
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from functools import partial
from itertools import islice

from mws_cli.blocks import ROUND
from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.steps.contacts import find_contacts
from mws_cli.blocks.steps.edges import find_edges
from mws_cli.blocks.steps.fragments import find_fragments
from mws_cli.blocks.steps.linking.census import take_census
from mws_cli.blocks.steps.linking.labels import number_clusters
from mws_cli.blocks.steps.linking.rounds import link_region
from mws_cli.blocks.steps.linking.survey import find_threshold, survey_region
from mws_cli.blocks.steps.merge import merge_fragments
from mws_cli.blocks.steps.write import write_block, write_level
from mws_cli.errors import MwsError, OutOfMemoryError, RunError
from mws_cli.scheduling.memory import peak_memory

# Each takes the plan, a task's number and threads, and returns its seconds of reading input.
_WORK: dict[str, Callable[[Plan, int, int], float]] = {
    "fragments": find_fragments,
    "edges": find_edges,
    "merge": merge_fragments,
    "contacts": find_contacts,
    "census": take_census,
    "survey": survey_region,
    "threshold": find_threshold,
    "linkage": number_clusters,
    "write": write_block,
}


@dataclass(frozen=True)
class Outcome:
    index: int
    error: MwsError | None
    seconds: float
    read_seconds: float
    process: tuple[str, int]
    peak_memory: int


def run_task(plan: Plan, step: str, index: int, threads: int) -> Outcome:
    """Do a task. A failure is recorded in the work folder and returned, not raised."""
    start, reading = time.perf_counter(), 0.0
    error: MwsError | None = None
    try:
        if not _is_done(plan, step, index):
            _check_folder(plan)
            numbered = link_region if step in plan.rounds else write_level
            work = _WORK.get(step) or partial(numbered, step)
            reading = work(plan, index, threads)
    except (MwsError, MemoryError, OSError) as cause:
        if not _is_done(plan, step, index):  # Otherwise a twin finished, and pulled a file away.
            error = _explain(step, cause)
            Ledger(plan, step).record_failure(index, str(error))
    process = (socket.gethostname(), os.getpid())
    return Outcome(index, error, time.perf_counter() - start, reading, process, peak_memory())


def _is_done(plan: Plan, step: str, index: int) -> bool:
    return Ledger(plan, step).path(index).exists() or plan.output.is_finished()


def _check_folder(plan: Plan) -> None:
    if not plan.results.is_dir():
        raise RunError(
            f"{plan.results} does not exist on {socket.gethostname()}. Either the job was planned "
            "anew, or this machine does not see the work folder under the same path."
        )


def _explain(step: str, cause: Exception) -> MwsError:
    if isinstance(cause, MemoryError):
        better = "larger" if step == "merge" else "smaller"
        is_by_faces = step.startswith(ROUND) and step != f"{ROUND}1"
        remedy = "--min-size for fewer fragments" if is_by_faces else f"a {better} --block-shape"
        return OutOfMemoryError(f"Out of memory. Ask for more, or use {remedy}.")
    return cause if isinstance(cause, MwsError) else RunError(str(cause))


def as_done(
    submit: Callable[[int], Future[Outcome]],
    tasks: Sequence[int],
    queued: int,
    when_quiet: tuple[float, Callable[[], None]] | None = None,
) -> Generator[Outcome, None, None]:
    """The outcomes as they come, with at most `queued` tasks handed out at a time.

    `when_quiet` is a number of seconds, and what to call whenever they pass without an outcome.
    """
    waiting, running = iter(tasks), set[Future[Outcome]]()
    while running := running | set(map(submit, islice(waiting, queued - len(running)))):
        done, running = wait(running, when_quiet and when_quiet[0], FIRST_COMPLETED)
        if when_quiet and not done:
            when_quiet[1]()
        yield from (future.result() for future in done)
