"""Which tasks are done or have failed. A task is done when its one result file exists."""

import io
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mws_cli.blocks.plan import Plan
from mws_cli.errors import RunError
from mws_cli.scheduling.shares import name_ranges
from mws_cli.text.wording import counted
from mws_cli.volumes import write_file
from mws_cli.volumes.saving.staging import names_in

_FILES_PER_FOLDER = 1000
_FAILURES_SHOWN = 3
PARTS = "-parts"  # After a single task's step: what it leaves for each block, before it commits.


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
        self.attempts = plan.attempts() if step in plan.writing else []
        self._folder /= "-".join(self.attempts)

    def open(self) -> None:
        """Say that the step before is complete for these attempts, so that tasks need not look."""
        write_file(self._folder / "open", b"")

    def is_open(self) -> bool:
        return (self._folder / "open").exists()

    def path(self, index: int) -> Path:
        return self._folder / str(index // _FILES_PER_FOLDER) / f"{index}.npz"

    def commit(self, index: int, **arrays: ArrayLike) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)  # type: ignore[arg-type]
        write_file(self.path(index), buffer.getvalue())

    @contextmanager
    def read(self, index: int) -> Iterator[Mapping[str, np.ndarray]]:
        """A task's arrays, each loaded on demand. A damaged file makes its task missing again."""
        path = self.path(index)
        try:
            with path.open("rb") as stream, np.lib.npyio.NpzFile(stream) as arrays:
                archive: Any = arrays.zip
                for member in archive.infolist():  # That compares a name with its second copy.
                    archive.open(member).close()
                yield arrays
        except Exception as error:
            is_lost = self._step.endswith(PARTS) and not path.exists()
            if isinstance(error, MemoryError) or (not is_lost and _is_intact(path)):
                raise
            raise discard_damaged(self._plan, path) from error

    def record_failure(self, index: int, message: str) -> None:
        if not self._plan.results.is_dir():
            return
        with suppress(RunError):  # A full disk must not hide the first error.
            write_file(self._failures / f"{index}.txt", message.encode(errors="replace"))

    def state(self) -> StepState:
        done = np.zeros(self._plan.task_count(self._step), bool)
        done[:] = self._step in self._plan.linking and was_linked_at_once(self._plan)
        for group in range(-(-len(done) // _FILES_PER_FOLDER)):
            done[_numbered(self._folder / str(group), ".npz")] = True
        failures = {
            index: (self._failures / f"{index}.txt").read_text("utf-8", "replace")
            for index in sorted(_numbered(self._failures, ".txt"))
            if not done[index]
        }
        return StepState(len(done), np.flatnonzero(~done), failures)


def was_linked_at_once(plan: Plan) -> bool:
    """Whether an earlier release did the `linkage` step, which then needed no steps before it."""
    return Ledger(plan, "linkage").path(0).exists() and not (plan.results / "census").exists()


def tables_path(plan: Plan) -> Path:
    """The merge step's second file. See `steps.numbering`."""
    return plan.results / "merge" / "labels.bin"


def _is_intact(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except (FileNotFoundError, PermissionError):
        raise
    except Exception:
        return False


def _has_whole_tables(plan: Plan) -> bool:
    """Their last index is where they end."""
    with suppress(OSError):
        end = np.fromfile(tables_path(plan), "<u8", 1, offset=8 * (2 * len(plan.tiling) + 1))
        return [8 * int(word) for word in end] == [tables_path(plan).stat().st_size]
    return False


def discard_damaged(plan: Plan, first: Path) -> RunError:
    """Delete every damaged result of a job, so that one more run makes them all again."""
    damaged = {first}
    for path in plan.results.glob("*/*/*.npz"):
        with suppress(FileNotFoundError):
            damaged.update([] if _is_intact(path) else [path])
    if not _has_whole_tables(plan):
        damaged.add(tables_path(plan))
    count = 0
    for path in damaged:
        step = path.relative_to(plan.results).parts[0]
        is_part = step.endswith(PARTS) or path == tables_path(plan)
        with suppress(FileNotFoundError):
            (Ledger(plan, step.removesuffix(PARTS)).path(0) if is_part else path).unlink()
            count += 1
    return RunError(
        f"{first} was damaged. Run the job again, which repeats the {counted(count, 'task')} whose "
        "files are."
    )


def _numbered(folder: Path, ending: str) -> list[int]:
    stems = (name.removesuffix(ending) for name in names_in(folder) if name.endswith(ending))
    return [int(stem) for stem in stems if stem.isdecimal()]


def job_state(plan: Plan) -> dict[str, StepState]:
    """Every step's state. A complete output outranks whatever is left in the work folder."""
    if plan.output.is_finished():
        return {step: StepState(plan.task_count(step), np.zeros(0, int), {}) for step in plan.steps}
    return {step: Ledger(plan, step).state() for step in plan.steps}
