"""Segment one file whole: check, read, solve, write."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from mws_cli.core.ids import check_fits
from mws_cli.core.native import OnProgress
from mws_cli.diagnosis.choosing.opening import open_chosen
from mws_cli.diagnosis.concerns import Concerns
from mws_cli.diagnosis.warnings.examination import Examination
from mws_cli.inputs.arrays import Inputs
from mws_cli.inputs.footprint import with_room
from mws_cli.inputs.request import Request
from mws_cli.progress import Progress, Tell, no_progress, tell_nobody
from mws_cli.scheduling.cpus import granted_cpus
from mws_cli.segmentation.destinations import check_destinations, check_further_output
from mws_cli.segmentation.merge_table import write_merges
from mws_cli.segmentation.preview import write_preview
from mws_cli.segmentation.report import Report, make_report
from mws_cli.volumes import Layout, Output, write_volume
from mws_cli.volumes.choices import fitted
from mws_cli.volumes.seals import seal


def segment_file(
    request: Request, progress: Progress = no_progress, tell: Tell = tell_nobody
) -> Report:
    """Run a request, and return its report as JSON values. All checks precede the heavy work."""
    start = time.perf_counter()
    with open_chosen(request) as opened:
        return segment_opened(opened, start, progress, tell)


def segment_opened(opened: Inputs, start: float, progress: Progress, tell: Tell) -> Report:
    """As `segment_file`, for inputs whose opening began at the `perf_counter` time `start`."""
    request, marks = opened.request, [start]
    threads, concerns = request.threads or granted_cpus(), Concerns(request.strict, tell)
    with with_room(opened, threads) as inputs:
        output, class_output = (
            check_destinations(inputs),
            check_further_output(inputs, "class_output"),
        )
        fragments_output = check_further_output(inputs, "fragments_output")
        examination = Examination(inputs, concerns, threads)
        examination.check_inputs()
        progress("read", 0.0)
        with inputs.load(threads=threads, progress=partial(progress, "read")) as grid:
            marks.append(time.perf_counter())
            progress("segment", 0.0)
            result = inputs.segment(grid, None, threads, partial(progress, "segment"))
            edges = grid.edges
        dtype = check_fits(result.labels, inputs.parameters.dtype, result.segments)
        verdict = examination.judge(result.labels.__getitem__, result.curve)
        inputs = inputs.at_threshold(result.curve)
        marks.append(time.perf_counter())

        progress("write", 0.0)
        if class_output and inputs.classes and result.classes is not None:
            layout = inputs.layout(np.min_scalar_type(count := inputs.classes.shape[0]), count)
            _write(class_output, result.classes, layout, request, threads)
        if fragments_output and (fragments := result.fragments) is not None:
            layout = inputs.before_linkage().layout(fragments.dtype, int(fragments.max()))
            _write(fragments_output, fragments, layout, request, threads)
        if request.merges and result.merges is not None:
            write_merges(request.merges, [result.merges])
        layout = inputs.layout(dtype, int(result.labels.max()))
        layout = replace(layout, record={**layout.record, **verdict})
        _write(output, result.labels, layout, request, threads, partial(progress, "write"))
        if request.preview:
            write_preview(request.preview, inputs, result.labels.__getitem__, result.curve)
        progress("write", 1.0)
        marks.append(time.perf_counter())

    stages = zip(("read", "segment", "write"), marks, marks[1:], strict=False)
    seconds = {stage: end - start for stage, start, end in stages}
    seconds["total"] = marks[-1] - marks[0]
    return make_report(inputs, layout.dtype, result.segments, edges, seconds, threads) | verdict


def _write(
    output: Output,
    labels: np.ndarray,
    layout: Layout,
    request: Request,
    threads: int,
    progress: OnProgress | None = None,
) -> None:
    if request.is_sealed:
        sealed = seal(labels.__getitem__, layout.shape, fitted(layout, output).attributes())
        layout = replace(layout, record={**layout.record, "seal": sealed})
    write_volume(output, labels, layout, threads, progress)
