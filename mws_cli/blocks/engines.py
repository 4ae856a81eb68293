"""Where the tasks of a step run: on this machine, or on a Dask cluster."""

import math
from collections.abc import Generator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from typing import Protocol, Self

from mws_cli.blocks import SINGLE_TASKS
from mws_cli.blocks.dask_engine import dask_engine
from mws_cli.blocks.estimates import linking_bytes, writing_bytes
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.tasks import Outcome, as_done, run_task
from mws_cli.errors import InputError, RunError
from mws_cli.progress import Tell
from mws_cli.scheduling.cpus import granted_cpus
from mws_cli.scheduling.memory import granted_memory
from mws_cli.scheduling.workers import Submit, worker_pool
from mws_cli.text.wording import format_bytes

# Less work than this is done sooner than worker processes start.
POOL_VOXELS = 2**24
_PARENT_BYTES = 100 << 20


class Engine(Protocol):
    def run(self, plan: Plan, step: str, tasks: Sequence[int]) -> Generator[Outcome, None, None]:
        """Run tasks, and give their outcomes in any order. Closing it abandons the rest."""


class LocalEngine:
    """As many worker processes as the CPUs and the memory granted allow."""

    def __init__(self, threads: int | None = None, ignore_memory: bool = False) -> None:
        self.cpus, self._ignore_memory = threads or granted_cpus(), ignore_memory
        self._idle: tuple[int, Submit, ExitStack] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Let the workers go that wait for another step."""
        if self._idle:
            self._idle[2].close()
        self._idle = None

    def workers(self, plan: Plan, tasks: int, each: int = 0) -> int:
        """`each` is a task's memory, if that may be more than a block's."""
        granted = granted_memory()
        if plan.task_bytes > granted and not self._ignore_memory:
            raise InputError(
                f"One block with its halo needs about {format_bytes(plan.task_bytes)} of memory, "
                f"but this job has {format_bytes(granted)}. Ask for more, or use a smaller "
                "--block-shape or --halo. To try anyway, add --ignore-memory"
            )
        if tasks * math.prod(plan.block_shape) < POOL_VOXELS:
            return 1
        return max(
            1, min(self.cpus, tasks, (granted - _PARENT_BYTES) // max(plan.task_bytes, each))
        )

    def run(self, plan: Plan, step: str, tasks: Sequence[int]) -> Generator[Outcome, None, None]:
        each = writing_bytes(plan) if step in plan.writing else linking_bytes(plan, step, tasks)
        workers = 1 if step in SINGLE_TASKS else self.workers(plan, len(tasks), each)
        work = partial(run_task, plan, step, threads=self.cpus // workers)
        if workers == 1:
            yield from map(work, tasks)
            return
        try:
            if self._idle is None or self._idle[0] != workers:
                self.__exit__()
                pool = ExitStack()
                self._idle = workers, pool.enter_context(worker_pool(workers)), pool
            (_, submit, pool), self._idle = self._idle, None
            with pool:  # Anything but a step's end kills the workers.
                yield from as_done(partial(submit, work), tasks, 2 * workers)
                self._idle = workers, submit, pool.pop_all()
        except BrokenProcessPool:
            raise RunError(
                f"A worker was killed during the {step} step, perhaps for lack of memory. Run the "
                "job again, with fewer --threads if so; finished tasks are kept."
            ) from None


def open_engine(
    dask: str | None, threads: int | None, ignore_memory: bool, say: Tell
) -> AbstractContextManager[Engine]:
    return LocalEngine(threads, ignore_memory) if dask is None else dask_engine(dask, say)
