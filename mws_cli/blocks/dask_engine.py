"""Run the tasks of a step on a Dask cluster."""

import logging
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from mws_cli.blocks.plan import Plan
from mws_cli.blocks.tasks import Outcome, as_done, run_task
from mws_cli.errors import InputError, RunError, import_extra
from mws_cli.progress import Tell
from mws_cli.text.wording import brief, format_bytes

_QUEUE = 10_000
_CONNECT_SECONDS = 10
_QUIET_SECONDS = 2.0


class DaskEngine:
    """Each task as one single-threaded Dask task. Only the plan and the outcomes travel."""

    def __init__(self, client: Any, address: str, say: Tell) -> None:
        self._client, self._address, self._say = client, address, say
        self._has_workers = True

    def run(self, plan: Plan, step: str, tasks: Sequence[int]) -> Generator[Outcome, None, None]:
        executor = self._client.get_executor(pure=False)
        submit = partial(executor.submit, partial(run_task, plan, step, threads=1))
        try:
            yield from as_done(submit, tasks, _QUEUE, (_QUIET_SECONDS, self._look))
        except Exception as error:
            if self._client.status != "running" or isinstance(error, OSError):
                raise RunError(
                    f"The Dask scheduler at {self._address} went away during the {step} step. "
                    "Start one, and run this again: finished tasks are kept."
                ) from error
            raise RunError(
                f"Dask could not run the {step} step: {type(error).__name__}: {error}\nThe workers "
                f"need mws-cli, the same paths, and {format_bytes(plan.task_bytes)} of memory a "
                "thread. Finished tasks are kept."
            ) from error
        finally:
            with suppress(Exception):
                executor.shutdown(wait=False)

    def _look(self) -> None:
        """Say why nothing happens. Workers may be waiting in a queue, so this is no error."""
        if self._client.status != "running":
            raise ConnectionError
        had_workers, self._has_workers = self._has_workers, bool(self._client.nthreads())
        if had_workers and not self._has_workers:
            self._say(f"The Dask scheduler at {self._address} has no workers. Waiting for some.")


@contextmanager
def _without_logs() -> Iterator[None]:
    """Dask logs a traceback for each try to reach a lost scheduler."""
    earlier = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(earlier)


@contextmanager
def dask_engine(address: str, say: Tell) -> Iterator[DaskEngine]:
    distributed = import_extra("distributed", "dask", "--dask")
    remedy = "Give a running scheduler's address, such as tcp://host:8786"
    with _without_logs():
        try:
            distributed.comm.get_address_host_port(address)  # A client reports this untidily.
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except ValueError as error:
            raise InputError(f"--dask {brief(address)} is no address. {remedy}") from error
        except OSError as error:
            raise RunError(f"No Dask scheduler answers at {address}. {remedy}") from error
        try:
            yield DaskEngine(client, address, say)
        finally:
            with suppress(Exception):
                client.close(timeout=_QUIET_SECONDS)
