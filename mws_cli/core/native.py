"""Calls into the C core: runs, their failures, progress and cancellation."""

import os
import threading
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from mws_cli.core._native import ffi, lib
from mws_cli.errors import InputError, OutOfMemoryError, RunError

__all__ = ["MAX_NODES", "OnProgress", "Run", "adopt", "ffi", "lib", "out_of_memory", "pointer"]

MAX_NODES: int = lib.MWS_MAX_NODES
MAX_THREADS = 1024
POLL_SECONDS = 0.05

OnProgress = Callable[[float], None]


def pointer(array: np.ndarray | None, ctype: str) -> Any:
    """A C pointer that keeps the contiguous array alive; NULL for None."""
    return ffi.NULL if array is None else ffi.from_buffer(f"{ctype}[]", array)


def adopt(address: Any, count: int, dtype: np.dtype) -> np.ndarray:
    """An array over memory that the core handed over, which is freed with the array."""
    owner = ffi.gc(address, lib.mws_free)
    if not count:
        return np.empty(0, dtype)
    return np.frombuffer(ffi.buffer(owner, count * dtype.itemsize), dtype)


def record_type(struct: str, **formats: str) -> np.dtype:
    """The NumPy type of a C struct, given its members' types."""
    offsets = [ffi.offsetof(struct, name) for name in formats]
    layout = {"offsets": offsets, "itemsize": ffi.sizeof(struct)}
    return np.dtype({"names": list(formats), "formats": list(formats.values()), **layout})  # type: ignore[call-overload]


def out_of_memory() -> OutOfMemoryError:
    return OutOfMemoryError(
        "Out of memory. Ask for more, or segment less at a time with --block-shape or --roi."
    )


class Run:
    """The threads and the status of a series of calls. MWS_PORTABLE=1 turns vector code off."""

    def __init__(self, threads: int = 1, progress: OnProgress | None = None) -> None:
        portable = os.environ.get("MWS_PORTABLE", "0") not in ("", "0")
        self.handle = lib.mws_run_create(min(threads, MAX_THREADS), portable)
        self.threads, self._progress = threads, progress
        if self.handle == ffi.NULL:
            raise out_of_memory()
        self.handle = ffi.gc(self.handle, lib.mws_run_destroy)
        self._abandoned = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._abandoned:
            ffi.release(self.handle)

    @property
    def parallel_seconds(self) -> float:
        return float(lib.mws_run_parallel_seconds(self.handle))

    def call(self, function: Callable[..., int], *arguments: Any) -> None:
        """Call the core in another thread, so that this one sees signals and reports progress.

        Any exception here, such as KeyboardInterrupt, cancels the call and waits for its end.
        """
        status: list[int] = []
        done = threading.Event()

        def work() -> None:
            try:
                status.append(function(*arguments))
            finally:
                done.set()

        worker = threading.Thread(target=work, name="mws-core", daemon=True)
        try:
            self._start(worker, work)
            while not done.wait(POLL_SECONDS):
                if self._progress:
                    self._progress(lib.mws_run_progress(self.handle))
        except BaseException:
            # The worker's references keep the run and the arrays alive, should this wait be cut.
            self._abandoned = True
            lib.mws_run_cancel(self.handle)
            if worker.is_alive():
                done.wait()
            raise
        _check(status[0] if status else None)

    @staticmethod
    def _start(worker: threading.Thread, work: Callable[[], None]) -> None:
        try:
            worker.start()
        except RuntimeError:  # the job may not have another thread
            work()


def _check(status: int | None) -> None:
    if status == lib.MWS_NO_MEMORY:
        raise out_of_memory()
    if status == lib.MWS_TOO_MANY_NODES:
        raise InputError(f"The graph has over {MAX_NODES:,} nodes, which is the limit. Split it.")
    if status != lib.MWS_OK:
        raise RunError("The core stopped before it was done. Run the command again.")
