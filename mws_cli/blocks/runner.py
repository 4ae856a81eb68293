"""Run the steps of a plan, or one share of them."""

import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace

from mws_cli.blocks.engines import Engine
from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.steps.write import create_output, finish_output
from mws_cli.blocks.tasks import Outcome
from mws_cli.errors import InputError, MwsError, RunError
from mws_cli.progress import Progress, Tell, no_progress, tell_nobody
from mws_cli.scheduling.shares import Share, name_ranges

# Above this, the tasks of an array leave the look at every input file to the merge step.
_FILES_THAT_EVERY_SHARE_CHECKS = 20_000


@dataclass
class StepReport:
    """What one process had a step do. `peaks` is the peak memory of each process that took part."""

    ran: int = 0
    skipped: int = 0
    seconds: float = 0.0
    task_seconds: float = 0.0
    read_seconds: float = 0.0
    peaks: dict[tuple[str, int], int] = field(default_factory=dict)

    def add(self, outcome: Outcome) -> None:
        self.ran += 1
        self.task_seconds += outcome.seconds
        self.read_seconds += outcome.read_seconds
        self.peaks[outcome.process] = max(outcome.peak_memory, self.peaks.get(outcome.process, 0))

    def to_json(self) -> dict[str, float]:
        return {
            "ran": self.ran,
            "skipped": self.skipped,
            "seconds": round(self.seconds, 6),
            "task_seconds": round(self.task_seconds, 6),
            "processes": len(self.peaks),
            "largest_process_bytes": max(self.peaks.values(), default=0),
        }


@dataclass(frozen=True)
class Runner:
    """Runs a share of a plan's tasks, and gives up on a step after `patience` failures."""

    plan: Plan
    engine: Engine
    share: Share = field(default_factory=Share)
    progress: Progress = no_progress
    patience: int = 10
    tell: Tell = tell_nobody

    def run(self, only: str | None = None, leave_levels: bool = False) -> dict[str, StepReport]:
        """Run one step, or each in turn for as long as the one before is complete.

        Whoever completes `write` as the only step goes on to the levels, unless `leave_levels`.
        """
        plan, steps = self.plan, self.plan.steps if only is None else (only,)
        if not set(steps) <= set(plan.steps):
            raise InputError(f"This job has no {only} step. Its steps are {', '.join(plan.steps)}.")
        if self.share.count == 1 or plan.fingerprint.files <= _FILES_THAT_EVERY_SHARE_CHECKS:
            self._check_input()
        if only == "linkage":
            return self._run_linking()
        reports = {}
        for step in steps:
            if (gap := self._gap_before(step)) and only is None and self.share.count > 1:
                break  # It is up to other shares.
            if gap:
                raise RunError(gap)
            reports[step] = self._run_step(step)
        if only == "write" and not leave_levels and plan.level_tasks and not self._pending(only):
            alone = replace(self, share=Share())
            reports |= {step: alone._run_step(step) for step in plan.writing[1:]}
        attempts = plan.attempts()
        if plan.steps[-1] in reports and not self._pending(plan.steps[-1]):
            finish_output(plan, attempts, self.tell)
        return reports

    def _run_linking(self) -> dict[str, StepReport]:
        """The one task of `linkage` first does what is left of the steps since `contacts`."""
        if gap := self._gap_before(self.plan.linking[0], "linkage"):
            raise RunError(gap)
        runner, steps = self, ["linkage"]
        if self.share.of(1):
            runner = replace(self, share=Share())
            steps[:0] = filter(self._pending, self.plan.linking[:-1])
        return {step: runner._run_step(step) for step in steps}

    def _check_input(self) -> None:
        if change := self.plan.input_change():
            raise InputError(change)

    def _pending(self, step: str) -> list[int]:
        pending = Ledger(self.plan, step).state().pending.tolist()
        return [] if self.plan.output.is_finished() else pending

    def _gap_before(self, step: str, name: str | None = None) -> str | None:
        for earlier in self.plan.steps[: self.plan.steps.index(step)]:
            if pending := self._pending(earlier):
                return (
                    f"The {name or step} step cannot start, as the {earlier} step is incomplete. "
                    f"Missing {self._named(pending, earlier)}. Run those first."
                )
        return None

    def _named(self, tasks: Sequence[int], step: str) -> str:
        text = f"tasks ({len(tasks)} of {self.plan.task_count(step)}): {name_ranges(tasks)}"
        if self.share.count > 1:
            shares = sorted({task % self.share.count for task in tasks})
            text += f"; with --tasks {self.share.count} they are in shares {name_ranges(shares)}"
        return text

    def _run_step(self, step: str) -> StepReport:
        start, mine = time.perf_counter(), self.share.of(self.plan.task_count(step))
        tasks = [task for task in self._pending(step) if task in mine]
        report = StepReport(skipped=len(mine) - len(tasks))
        if tasks:
            self.progress(step, report.skipped / len(mine))
            if step in ("merge", "census"):  # The affinities may have been read for the last time.
                self._check_input()
            if step == "write":
                create_output(self.plan)
            elif step in self.plan.writing:
                ledger = Ledger(self.plan, step)
                if gap := self._gap_before(step):  # The output may have been created anew.
                    raise RunError(gap)
                ledger.open()
            self._run_tasks(step, tasks, report)
        report.seconds = time.perf_counter() - start
        return report

    def _run_tasks(self, step: str, tasks: list[int], report: StepReport) -> None:
        errors: dict[int, MwsError] = {}
        with closing(self.engine.run(self.plan, step, tasks)) as outcomes:
            for outcome in outcomes:
                report.add(outcome)
                self.progress(step, (report.skipped + report.ran) / (report.skipped + len(tasks)))
                if outcome.error:
                    errors[outcome.index] = outcome.error
                if len(errors) >= self.patience:
                    break
        if errors:
            first = errors[min(errors)]
            raise type(first)(f"{first}\nFailed {step} {self._named(sorted(errors), step)}.")
