"""Worker processes on this machine, which never outlive the process that started them."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

Submit = Callable[..., Future[Any]]


@contextmanager
def worker_pool(workers: int) -> Iterator[Submit]:
    """Workers that end when this process lets go of a pipe, even by being killed."""
    context = multiprocessing.get_context("spawn")
    watched, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, initializer=_watch, initargs=(watched,))

    def submit(*call: Any) -> Future[Any]:
        # A worker inherits this mask as it starts, so Ctrl-C is left to this process.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return pool.submit(*call)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    with watched, pool, held:
        yield submit
        pool.shutdown()


def _watch(pipe: Connection) -> None:
    def leave_at_its_end() -> None:
        with suppress(EOFError):
            pipe.recv()
        os._exit(1)

    threading.Thread(target=leave_at_its_end, daemon=True).start()
