"""Which tasks are done or have failed. A task is done when its one result file exists."""

import io
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mws_cli.blocks import STEPS
from mws_cli.blocks.plan import Plan
from mws_cli.errors import RunError
from mws_cli.scheduling.shares import name_ranges
from mws_cli.volumes import write_file

_FILES_PER_FOLDER = 1000
_FAILURES_SHOWN = 3


@dataclass(frozen=True)
class StepState:
    """`pending` lists the tasks that are not done, and `failures` why some of them are not."""

    tasks: int
    pending: np.ndarray
    failures: dict[int, str]

    @property
    def done(self) -> int:
        return self.tasks - len(self.pending)

    @property
    def missing(self) -> list[int]:
        return [index for index in self.pending.tolist() if index not in self.failures]

    def to_json(self) -> dict[str, object]:
        failed = [{"task": index, "error": error} for index, error in self.failures.items()]
        return {"tasks": self.tasks, "done": self.done, "failed": failed, "missing": self.missing}

    def remarks(self) -> list[str]:
        """The first few failures, and what is missing of a step that has begun."""
        shown = list(self.failures.items())[:_FAILURES_SHOWN]
        lines = [f"task {index} failed: {error}" for index, error in shown]
        if len(self.failures) > len(shown):
            lines.append(f"failed tasks {name_ranges(self.failures)}")
        if 0 < len(missing := self.missing) < self.tasks:
            lines.append(f"missing tasks {name_ranges(missing)}")
        return lines


class Ledger:
    """The result files of one step of a plan."""

    def __init__(self, plan: Plan, step: str) -> None:
        self._plan, self._step = plan, step
        self._folder = plan.results / step
        self._failures = plan.results / f"{step}-failures"
        if step == "write":
            self._folder /= plan.output.record().get("attempt", "none")

    def path(self, index: int) -> Path:
        return self._folder / str(index // _FILES_PER_FOLDER) / f"{index}.npz"

    def commit(self, index: int, **arrays: ArrayLike) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **arrays)
        write_file(self.path(index), buffer.getvalue())

    @contextmanager
    def read(self, index: int) -> Iterator[Mapping[str, np.ndarray]]:
        """A task's arrays, each loaded on demand. A damaged file makes its task missing again."""
        path = self.path(index)
        try:
            with path.open("rb") as stream, np.lib.npyio.NpzFile(stream) as arrays:
                yield arrays
        except (zipfile.BadZipFile, EOFError) as error:
            path.unlink(missing_ok=True)
            raise RunError(
                f"{path} was damaged ({error}) and has been deleted. Run the job again, which "
                f"repeats {self._step} task {index}."
            ) from error

    def record_failure(self, index: int, message: str) -> None:
        if not self._plan.results.is_dir():
            return
        with suppress(RunError):  # A full disk must not hide the first error.
            write_file(self._failures / f"{index}.txt", message.encode(errors="replace"))

    def state(self) -> StepState:
        done = np.zeros(self._plan.task_count(self._step), bool)
        for group in range(-(-len(done) // _FILES_PER_FOLDER)):
            done[_numbered(self._folder / str(group), ".npz")] = True
        failures = {
            index: (self._failures / f"{index}.txt").read_text("utf-8")
            for index in sorted(_numbered(self._failures, ".txt"))
            if not done[index]
        }
        return StepState(len(done), np.flatnonzero(~done), failures)


def job_state(plan: Plan) -> dict[str, StepState]:
    """Every step's state. A complete output outranks whatever is left in the work folder."""
    if plan.output.is_finished():
        return {step: StepState(plan.task_count(step), np.zeros(0, int), {}) for step in STEPS}
    return {step: Ledger(plan, step).state() for step in STEPS}


def _numbered(folder: Path, ending: str) -> list[int]:
    try:
        names = os.listdir(folder)  # noqa: PTH208 - several times faster than Path objects
    except FileNotFoundError:
        return []
    stems = (name.removesuffix(ending) for name in names if name.endswith(ending))
    return [int(stem) for stem in stems if stem.isdecimal()]
