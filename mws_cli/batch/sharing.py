"""Share the CPUs among a batch's files. A large file gets them all, and small ones get one each.

Most of a small file's time goes to Python, which threads cannot share. So those run in processes.
"""

import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import ExitStack, suppress
from dataclasses import replace

from mws_cli.batch.names import Job
from mws_cli.batch.reruns import Blocks, segment_unless_done
from mws_cli.inputs.footprint import INTERPRETER_BYTES
from mws_cli.progress import Tell
from mws_cli.scheduling.cpus import granted_cpus
from mws_cli.scheduling.memory import granted_memory
from mws_cli.scheduling.workers import worker_pool
from mws_cli.segmentation.report import Report

_SMALL_BYTES = INTERPRETER_BYTES + (128 << 20)
_START_SECONDS = 1.0  # A worker must have more to do than this, or it is not worth its start.
_AHEAD = 3  # Files handed to each worker.

_Result = tuple[Report | None, list[str]]


def run_jobs(jobs: Sequence[Job], blocks: Blocks, tell: Tell) -> Generator[Report, None, None]:
    """Each job's line of the report, in their order."""
    waiting, seconds = deque(jobs), [0.0]

    def in_turn(job: Job, room: int | None = None) -> Report | None:
        return segment_unless_done(job, blocks, lambda m: tell(f"{job[0].affinities}: {m}"), room)

    while waiting:
        job, start = waiting.popleft(), time.perf_counter()
        small = None if blocks[0] else in_turn(job, _SMALL_BYTES)
        seconds = [seconds[-1], time.perf_counter() - start if small else 0.0]
        yield from filter(None, [small or in_turn(job)])
        # The first file also pays for imports, so two in a row must be small and slow enough.
        workers = int(len(waiting) * min(seconds) / _START_SECONDS)
        if workers > 1 and (workers := min(workers, _affordable(job))) > 1:
            for job, (line, told) in _side_by_side(waiting, workers):
                for message in told:
                    tell(f"{job[0].affinities}: {message}")
                yield from filter(None, [line or in_turn(job)])
            seconds = [0.0]


def _affordable(job: Job) -> int:
    return min(job[0].threads or granted_cpus(), granted_memory() // _SMALL_BYTES)


def _on_one_thread(job: Job) -> _Result:
    told: list[str] = []
    alone = replace(job[0], threads=1), job[1]
    return segment_unless_done(alone, tell=told.append, room=_SMALL_BYTES), told


def _side_by_side(waiting: deque[Job], workers: int) -> Iterator[tuple[Job, _Result]]:
    """Take jobs until one is large, or its worker dies. Its line is None, and comes with the rest
    once the workers have gone. This process is one of them."""
    begun: deque[tuple[Job, Future[_Result]]] = deque()
    with suppress(OSError, BrokenExecutor), ExitStack() as stack:
        submit = stack.enter_context(worker_pool(workers - 1))
        stack.callback(lambda: wait([future for _, future in begun]))  # Also at Ctrl-C.
        while waiting and not any(f.done() and not _result(f)[0] for _, f in begun):
            if sum(not future.done() for _, future in begun) < _AHEAD * (workers - 1):
                future = submit(_on_one_thread, waiting[0])
            elif begun[0][1].done():
                yield (first := begun.popleft())[0], _result(first[1])
                continue
            else:
                (future := Future[_Result]()).set_result(_on_one_thread(waiting[0]))
            begun.append((waiting.popleft(), future))
    yield from ((job, _result(future)) for job, future in begun)


def _result(future: Future[_Result]) -> _Result:
    return (None, []) if future.exception() else future.result()
