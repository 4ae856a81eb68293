"""Segment one file whole: check, read, solve, write."""

import time
from functools import partial

from mws_cli.core.ids import check_fits
from mws_cli.diagnosis.conventions import check_values
from mws_cli.errors import naming
from mws_cli.inputs.alignment import open_inputs
from mws_cli.inputs.footprint import check_memory
from mws_cli.inputs.request import Request
from mws_cli.options.resolution import check_roles
from mws_cli.progress import Progress, no_progress
from mws_cli.scheduling.cpus import granted_cpus
from mws_cli.segmentation.destinations import check_destinations
from mws_cli.segmentation.preview import write_preview
from mws_cli.segmentation.report import Report, make_report
from mws_cli.volumes import write_volume


def segment_file(request: Request, progress: Progress = no_progress) -> Report:
    """Run a request, and return its report as JSON values. All checks precede the heavy work."""
    threads = request.threads or granted_cpus()
    marks = [time.perf_counter()]
    with open_inputs(request) as inputs:
        with naming(inputs.affinities.name):
            check_roles(inputs.parameters, inputs.seeds is not None)
        output = check_destinations(inputs)
        check_memory(inputs, threads)
        check_values(inputs)
        progress("read", 0.0)
        seeds = inputs.read_seeds(threads=threads)
        with inputs.load(threads=threads, progress=partial(progress, "read")) as grid:
            marks.append(time.perf_counter())
            progress("segment", 0.0)
            with naming(inputs.affinities.name):
                result = grid.segment(seeds, threads, partial(progress, "segment"))
            edges = grid.edges
        marks.append(time.perf_counter())
        progress("write", 0.0)
        layout = inputs.layout(check_fits(result.labels, inputs.parameters.dtype, result.segments))
        write_volume(output, result.labels, layout, threads, partial(progress, "write"))
        if request.preview:
            write_preview(request.preview, inputs, result.labels.__getitem__)
        progress("write", 1.0)
        marks.append(time.perf_counter())
    stages = zip(("read", "segment", "write"), marks, marks[1:], strict=False)
    seconds = {stage: end - start for stage, start, end in stages}
    seconds["total"] = marks[-1] - marks[0]
    return make_report(inputs, layout.dtype, result.segments, edges, seconds, threads)
