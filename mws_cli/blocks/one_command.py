"""`mws segment --block-shape`: plan, run every step, and clear the work away."""

import os
import shlex
import shutil
import socket
import time
from dataclasses import replace
from pathlib import Path

from mws_cli.blocks import LEVEL
from mws_cli.blocks.engines import open_engine
from mws_cli.blocks.ledger import job_state
from mws_cli.blocks.plan import FILE_NAME, Plan
from mws_cli.blocks.preflight import make_plan
from mws_cli.blocks.runner import Runner, StepReport
from mws_cli.blocks.steps.linking.survey import curve_of
from mws_cli.blocks.tiling import Shape
from mws_cli.diagnosis.concerns import StrictError
from mws_cli.errors import InputError, MwsError, RunError
from mws_cli.inputs.alignment import open_inputs
from mws_cli.inputs.request import Request
from mws_cli.progress import Progress, Tell, no_progress, tell_nobody
from mws_cli.scheduling.cpus import granted_cpus
from mws_cli.scheduling.memory import peak_memory
from mws_cli.segmentation.preview import write_preview
from mws_cli.segmentation.report import Report, make_report, verdict_in
from mws_cli.text.wording import counted
from mws_cli.volumes import Output, open_volume, parse_output, shared_array
from mws_cli.volumes.saving.staging import hidden_place, short_hash


def segment_in_blocks(
    request: Request,
    block_shape: Shape | None,
    halo: Shape | None = None,
    dask: str | None = None,
    progress: Progress = no_progress,
    tell: Tell = tell_nobody,
    say: Tell = tell_nobody,
) -> Report:
    """Like `segment_file`, in blocks. The same call after an interruption does only the rest."""
    if block_shape is None:
        flag = "--halo" if dask is None else "--dask"
        raise InputError(f"{flag} applies to blocks only. Add --block-shape, such as 64,512,512")
    start = time.perf_counter()
    with open_engine(dask, request.threads, request.ignore_memory, say) as engine:
        plan = make_plan(request, work_folder(request.output), block_shape, halo, True, tell)
        try:
            steps = Runner(plan, engine, progress=progress, patience=1, tell=tell).run()
        except MwsError as error:
            if job_state(plan)[plan.steps[0]].done and not isinstance(error, StrictError):
                kept = shlex.quote(str(plan.folder))
                raise type(error)(f"{error}\nFinished tasks are kept in {kept}") from error
            shutil.rmtree(plan.folder, ignore_errors=True)
            raise
    report = _conclude(request, plan, steps, start)
    shutil.rmtree(plan.folder, ignore_errors=True)
    return report


def clear_up(output: Output, job: str) -> None:
    """Delete what a run left that was killed just after its output was complete."""
    shared_array(output, job).finish()
    folder = work_folder(str(output))
    if (folder / f"job-{job}").exists() or not (folder / FILE_NAME).exists():
        shutil.rmtree(folder, ignore_errors=True)


def work_folder(output: str) -> Path:
    """A folder beside the output, and outside any Zarr group that holds it.

    For an output in a bucket, it is in the current folder.
    """
    if (parsed := parse_output(output)).host:
        return Path(f"{parsed.file.name[:100]}.work-{short_hash(parsed)}").absolute()
    target = parsed.file.resolve()
    return hidden_place(target) / f"{target.name[:100]}.work-{short_hash(target)}"


def _conclude(request: Request, plan: Plan, steps: dict[str, StepReport], start: float) -> Report:
    """Write the preview, and make the report."""
    if "blocks" not in (record := plan.output.record()):
        raise RunError(
            f"Another run replaced {request.output} as this one ended. Give each run its own "
            f"output."
        )
    counts = record["blocks"]
    shown = replace(plan.request, affinities=request.affinities, output=request.output)
    with open_inputs(shown) as opened:
        inputs = opened.at_threshold(curve := curve_of(plan))
        if request.preview:
            with open_volume(request.output) as labels:
                write_preview(request.preview, inputs, labels.read, curve)
        seconds = _seconds(steps, time.perf_counter() - start)
        threads = request.threads or granted_cpus()
        dtype, segments, edges = map(counts.pop, ("dtype", "segments", "edges"))
        report = make_report(inputs, dtype, segments, edges, seconds, threads)
    report |= verdict_in(record)
    report["notes"] += plan.notes
    report["peak_memory_bytes"] = _peak_of_all(steps)
    report["blocks"] = {
        "count": len(plan.tiling),
        **counts,
        "steps": {step: done.to_json() for step, done in steps.items()},
    }
    if skipped := sum(done.skipped for done in steps.values()):
        report["notes"].append(
            f"Skipped {counted(skipped, 'task')} that an earlier run had finished."
        )
    return report


def _seconds(steps: dict[str, StepReport], total: float) -> dict[str, float]:
    """Elapsed time by activity. A step's time is divided as that of its tasks was."""
    read = sum(s.seconds * s.read_seconds / s.task_seconds for s in steps.values() if s.ran)
    write = sum(s.seconds for name, s in steps.items() if name.startswith(("write", LEVEL)))
    segment = sum(step.seconds for step in steps.values()) - read - write
    return {"read": read, "segment": segment, "write": write, "total": total}


def _peak_of_all(steps: dict[str, StepReport]) -> int:
    """This process's peak, plus the peaks of the workers of the most demanding step."""
    this = (socket.gethostname(), os.getpid())
    workers = (sum(s.peaks.values()) - s.peaks.get(this, 0) for s in steps.values())
    return peak_memory() + max(workers)
