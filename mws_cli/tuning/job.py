"""Tune on files: read, search, and say whether the gain holds on the rest of the truth."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mws_cli.core.grid_spec import in_3d
from mws_cli.diagnosis.choosing.opening import open_read
from mws_cli.diagnosis.concerns import Concerns
from mws_cli.diagnosis.sample import Sample
from mws_cli.diagnosis.warnings.examination import Examination
from mws_cli.errors import InputError
from mws_cli.evaluation.membranes import cells_between
from mws_cli.evaluation.truth import truth_warnings
from mws_cli.inputs.alignment import open_inputs
from mws_cli.inputs.arrays import Inputs
from mws_cli.inputs.footprint import memory_needed
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import Options
from mws_cli.options.params_file import FORMAT
from mws_cli.options.parsers import parse_range
from mws_cli.progress import Progress, Tell, no_progress, tell_nobody
from mws_cli.scheduling.cpus import granted_cpus
from mws_cli.scheduling.memory import granted_memory
from mws_cli.text.wording import format_bytes, shown
from mws_cli.tuning.search import error, gains, search
from mws_cli.tuning.space import SEARCHED, Space
from mws_cli.tuning.trials import Bench, Trial
from mws_cli.version import __version__
from mws_cli.volumes import Box, View, whole
from mws_cli.volumes.boxes import box_at, corner, extent, overlap, within
from mws_cli.volumes.labels import as_stack, open_labels, read_ids
from mws_cli.volumes.placement import placed
from mws_cli.volumes.series import at_time

_STOPPED = {
    "minutes": "--minutes ended the search before its own end. More time may find better flags.",
    "interrupt": "The search was interrupted. These are the best of the trials so far.",
}


@dataclass(frozen=True)
class Goal:
    """What to score against, and how."""

    truth: str
    metric: str = "vi"
    minutes: float = 10
    membranes: bool = False
    slices: str | None = None
    per_section: bool = False


def tune_file(
    request: Request, goal: Goal, progress: Progress = no_progress, tell: Tell = tell_nobody
) -> tuple[dict[str, Any], BaseException | None]:
    """The result as JSON values, and the interrupt that ended the search, for the caller to raise.

    The result's `parameters` are the best ones, or the plain ones.
    """
    threads, concerns = request.threads or granted_cpus(), Concerns(request.strict, tell)
    with (
        open_read(request) as whole_inputs,
        at_time(request.options.time),
        open_labels(goal.truth) as labels,
    ):
        part, scored = _matched(whole_inputs, labels, goal.slices)
        is_whole = request.options.roi is None and labels.shape == whole_inputs.shape
        first = scored.chunk_origin[0] if is_whole else None
        concerns.add_stored(
            truth_warnings(scored, first, goal.membranes, goal.per_section, "--score-per-slice")
        )
        truth = read_ids(scored)
    request = whole_inputs.request
    with open_inputs(replace(request, options=replace(request.options, roi=part))) as inputs:
        _check_memory(inputs, threads)
        sample = Sample(inputs)
        Examination(inputs, concerns).check_data()
        progress("read", 0.0)
        truth = cells_between(truth, goal.truth) if goal.membranes else truth
        has_background = not goal.membranes and not truth.all()
        space = Space(inputs, sample, has_background)
        bench = Bench(inputs, truth, space, goal.per_section, threads)
        with inputs.naming():
            trials, plain, automatic, best, stopped_by = search(
                bench,
                space,
                goal.metric,
                inputs.parameters.random_seed,
                goal.minutes,
                threads,
                partial(progress, "searching"),
            )
        described = whole_inputs.described()
    errors = [error(trial.held_out, goal.metric) for trial in (plain, automatic, best)]
    if errors[1] < errors[2] and gains(errors[1], errors[0]):
        best = automatic  # The search only fitted the half that it saw.
    holds = gains(error(best.held_out, goal.metric), errors[0])
    chosen = _searched(best if holds else plain)
    corner = in_3d(inputs.resolved.origin, 0)
    parts = [
        ",".join(f"{s.start + at}:{s.stop + at}" for s, at in zip(box, corner, strict=True))
        for box in bench.parts
    ]
    interrupt = stopped_by if isinstance(stopped_by, BaseException) else None
    stopped_by = "interrupt" if interrupt else stopped_by
    result = {
        "format": FORMAT,
        "version": __version__,
        "input": inputs.affinities.name,
        "truth": goal.truth,
        "metric": goal.metric,
        "parts": dict(zip(("choosing", "held_out"), parts, strict=True)),
        "gain_holds": holds,
        "stopped_by": stopped_by,
        "parameters": described | chosen | {"auto": False},
        "decided": sorted({*request.decided, *SEARCHED} - {"auto"}),
        "chosen": request.chosen_flags(),
        "plain": _described(plain),
        "auto": _described(automatic),
        "best": _described(best),
        "trials": [
            _described(t) for t in sorted(trials, key=lambda t: error(t.choosing, goal.metric))
        ],
        "notes": [
            *request.notes,
            *_notes(goal, truth, has_background),
            *filter(None, [_STOPPED.get(str(stopped_by))]),
        ],
        "warnings": concerns.to_json(),
    }
    return result, interrupt


def _searched(trial: Trial) -> dict[str, Any]:
    return {name: getattr(trial.parameters, name) for name in (*SEARCHED, "per_slice")}


def _described(trial: Trial) -> dict[str, Any]:
    options = Options(**_searched(trial)).changed()
    return {"options": options, "choosing": trial.choosing, "held_out": trial.held_out}


def _matched(inputs: Inputs, labels: View, slices: str | None) -> tuple[Box, View]:
    """The region to segment, and its truth as (Z, Y, X).

    The truth covers the whole volume, the region of `--roi`, or only its sections in `--slices`.
    """
    truth, roi = as_stack(labels), (slice(0, 1), *inputs.resolved.roi)[-3:]
    sections = parse_range(slices or ":", extent(roi)[0], "--slices", "the sections")
    part = (slice(roi[0].start + sections.start, roi[0].start + sections.stop), *roi[1:])
    for frame in (whole(in_3d(inputs.resolved.arrangement.spatial_shape, 1)), roi, part):
        if truth.shape == extent(frame):
            return part[-len(inputs.shape) :], truth.cropped(within(part, frame))
    if found := placed(
        View(labels.source, labels.stored, wanted="zyx"[-len(inputs.shape) :]), inputs.affinities
    ):
        box = overlap(within(part, roi)[-len(inputs.shape) :], found.covered)
        if min(extent(box)) > 0:
            region = box_at(np.add(inputs.resolved.origin, corner(box)).tolist(), extent(box))
            stack = View(found, "zyx"[-len(box) :], wanted="zyx")
            return region, stack.cropped((slice(0, 1), *box)[-3:])
    raise InputError(
        f"{truth.name} is {shown(truth.shape)}, but the affinities cover {shown(inputs.shape)} "
        f"voxels. Say with --roi or --slices which part of them it labels."
    )


def _check_memory(inputs: Inputs, threads: int) -> None:
    stored = math.prod(inputs.affinities.shape) * inputs.affinities.dtype.itemsize
    needed = stored + 2 * min(threads, 7) * memory_needed(inputs, 1)
    if needed > granted_memory() and not inputs.request.ignore_memory:
        raise InputError(
            f"Tuning on {shown(inputs.shape)} voxels needs about {format_bytes(needed)} of memory, "
            f"and this job has {format_bytes(granted_memory())}. Use fewer --threads, or a crop "
            f"with --roi or --slices."
        )


def _notes(goal: Goal, truth: np.ndarray, has_background: bool) -> list[str]:
    if has_background and goal.metric != "f1" and np.count_nonzero(truth) < truth.size / 2:
        return [
            f"Most of the truth is 0, which {goal.metric} leaves out. If that is background, use "
            f"--metric f1"
        ]
    if goal.membranes and len(truth) > 1 and not goal.per_section:
        return ["Cells between membranes end with their section. You may want --score-per-slice."]
    return []
