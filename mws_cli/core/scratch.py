"""Arrays in nameless files, of which only a window is resident. A kill leaves nothing behind."""

import math
import mmap
import os
import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from mws_cli.errors import RunError

Zeros = Callable[[Sequence[int], DTypeLike], np.ndarray]

_POLL_SECONDS = 0.005


class Scratch:
    """A folder for the arrays that are only streamed, and limits on what stays in memory."""

    def __init__(self, folder: Path, window_bytes: int, band_edges: int) -> None:
        self.band_edges, self._folder, self._window = band_edges, folder, window_bytes
        self._maps: list[weakref.ref[mmap.mmap]] = []
        self._done = threading.Event()
        self._sweeper = threading.Thread(target=self._sweep, name="mws-scratch", daemon=True)

    def __enter__(self) -> Self:
        self._sweeper.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._sweeper.join()

    def zeros(self, shape: Sequence[int], dtype: DTypeLike) -> np.ndarray:
        """Its room is claimed now, as a disk that fills up under a mapping kills the process."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        try:
            with tempfile.TemporaryFile(dir=self._folder) as file:
                file.truncate(size)
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(file.fileno(), 0, size)
                mapped = mmap.mmap(file.fileno(), size)
        except OSError as error:
            raise RunError(
                f"Cannot keep {size:,} bytes in {self._folder}: {error.strerror}. Give --scratch a "
                "local disk with more room, and lift any ulimit -f or -v."
            ) from error
        self._maps.append(weakref.ref(mapped))
        return np.frombuffer(mapped, dtype).reshape(shape)

    def _sweep(self) -> None:
        """Hand the pages back to the system's cache. That loses nothing, even during a write."""
        least = _mapped_bytes()
        while not self._done.wait(_POLL_SECONDS):
            if _mapped_bytes() - least > self._window:
                for mapped in filter(None, (alive() for alive in list(self._maps))):
                    mapped.madvise(mmap.MADV_DONTNEED)


def _mapped_bytes() -> int:
    """The resident pages of files. Where Linux does not tell, the system decides what stays."""
    try:
        return int(Path("/proc/self/statm").read_bytes().split()[2]) * mmap.PAGESIZE
    except OSError:
        return 0
