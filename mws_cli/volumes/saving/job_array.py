"""What a job's output offers to the processes that fill it, wherever it lies."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mws_cli.errors import RunError
from mws_cli.volumes.base import Volume
from mws_cli.volumes.choices import fitted
from mws_cli.volumes.layout import Layout
from mws_cli.volumes.paths import Output

if TYPE_CHECKING:
    from mws_cli.volumes.formats.folders.writer import FolderWriter


class JobArray(ABC):
    """The output of the job named `job`. Every process makes its own instance.

    Call `create`, then `write` for every block, then `finish`. Until then the array is marked as
    unfinished, and `open_volume` refuses it. Any call may be killed and repeated, or made by two
    processes at once.
    """

    def __init__(self, output: Output, job: str) -> None:
        self._output, self._job = output, job

    @abstractmethod
    def record(self) -> dict[str, Any]:
        """The array's `mws` metadata, or nothing if this job has no array.

        Its `attempt` is new whenever the array is created, so that blocks written to an array
        that was since deleted are not taken for done.
        """

    @abstractmethod
    def is_finished(self) -> bool: ...

    @abstractmethod
    def create(self, layout: Layout) -> None:
        """Make the empty array with `layout.chunks`, unless this job has one already."""

    @abstractmethod
    def writer(self, attempt: str | None = None) -> AbstractContextManager["FolderWriter"]:
        """It changes only this job's array, and only that of `attempt`, if one is given."""

    @abstractmethod
    def opened(self) -> AbstractContextManager[Volume]:
        """The array for reading, finished or not."""

    @abstractmethod
    def discard(self) -> None:
        """Give the unfinished array up."""

    @abstractmethod
    def finish(
        self, record: dict[str, Any] | None = None, attempt: str | None = None, filled: int = 0
    ) -> None:
        """Mark the array as complete, adding to its record, and put it in its place.

        `attempt` is the one for which all blocks, and `filled` further levels, are written.
        """

    def write(self, start: Sequence[int], block: np.ndarray) -> None:
        """Store a block of whole chunks, or of whole shards."""
        with self.writer() as writer:
            writer.write(start, block)

    def _marked(self, layout: Layout, **more: Any) -> Layout:
        marks = {"job": self._job, "attempt": secrets.token_hex(4), **more}
        return replace(fitted(layout, self._output), record={**layout.record, **marks})

    def _gone(self) -> RunError:
        return RunError(
            f"{self._output} was deleted, or replaced by another job, while it was being "
            "written. Run this job again."
        )
