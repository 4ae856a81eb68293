"""Segment one file whole: check, read, solve, write."""

import math
import os
import time
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from mws_cli import __version__
from mws_cli.core.cpus import granted_cpus
from mws_cli.core.grid import MAX_VOXELS
from mws_cli.core.memory import estimate_bytes
from mws_cli.core.validation import check_fits
from mws_cli.errors import InputError
from mws_cli.jobs.inputs import Inputs, check_values, naming, open_inputs
from mws_cli.jobs.preview import write_preview
from mws_cli.jobs.request import Progress, Request, no_progress
from mws_cli.jobs.resources import format_bytes, memory_limits, peak_memory
from mws_cli.volumes import Output, check_output, write_volume
from mws_cli.volumes.output import check_apart, check_writable
from mws_cli.volumes.paths import ZARR_MARKERS, format_of_name
from mws_cli.volumes.pieces import PIECE_BYTES

Report = dict[str, Any]

_INTERPRETER_BYTES = 80 << 20
_SMALLER = (
    "Run it in blocks with --block-shape (such as 64,512,512, to a .zarr output), or segment a "
    "part with --roi"
)


def segment_file(request: Request, progress: Progress = no_progress) -> Report:
    """Run a request, and return its report as JSON values. All checks precede the heavy work."""
    threads = request.threads or granted_cpus()
    marks = [time.perf_counter()]
    with open_inputs(request, sample=False) as inputs:
        output = check_targets(inputs)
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
        layout = inputs.layout(check_fits(result.labels, inputs.resolved.dtype, result.segments))
        write_volume(output, result.labels, layout, threads, partial(progress, "write"))
        if request.preview:
            write_preview(request.preview, inputs, result.labels.__getitem__)
        progress("write", 1.0)
        marks.append(time.perf_counter())
    stages = zip(("read", "segment", "write"), marks, marks[1:], strict=False)
    seconds = {stage: end - start for stage, start, end in stages}
    seconds["total"] = marks[-1] - marks[0]
    return make_report(inputs, layout.dtype, result.segments, edges, seconds, threads)


def make_report(
    inputs: Inputs,
    dtype: Any,
    segments: int,
    edges: int,
    seconds: Mapping[str, float],
    threads: int,
) -> Report:
    """The report of a finished run. `seconds` has at least read, segment, write and total."""
    return {
        "input": inputs.affinities.name,
        "output": inputs.request.output,
        "shape": list(inputs.shape),
        "dtype": str(dtype),
        "segments": int(segments),
        "voxels": math.prod(inputs.shape),
        "edges": int(edges),
        "seconds": {stage: round(value, 6) for stage, value in seconds.items()},
        "peak_memory_bytes": peak_memory(),
        "threads": threads,
        "parameters": inputs.described(),
        "notes": list(inputs.resolved.arrangement.notes),
        "version": __version__,
    }


def check_targets(inputs: Inputs) -> Output:
    """Vet the request's output and preview against its inputs."""
    request, names = inputs.request, [volume.name for volume in inputs.volumes]
    output = check_output(request.output, request.overwrite, names, "labels", request.zarr_format)
    if request.preview is not None:
        if not request.preview.lower().endswith(".png"):
            raise InputError(
                f"--preview writes a PNG: end its name with .png. Got: {request.preview}"
            )
        check_side_file(request.preview, "--preview", request)
    return output


def check_side_file(path: str, flag: str, request: Request) -> None:
    """Vet the path of a report or a preview. It may replace an earlier one, but no data."""
    check_writable(path)
    file = Path(path)
    if file.is_dir() or format_of_name(file.name) or file.name in (*ZARR_MARKERS, ".zattrs"):
        raise InputError(f"{flag} {path} names a folder or a volume. Give it a file of its own.")
    for other in (request.affinities, request.mask, request.seeds, request.options.offsets):
        if isinstance(other, str) and os.path.exists(other):  # noqa: PTH110 - may be a long list
            check_apart(path, other)
    if request.output and file.resolve().is_relative_to(Path(request.output).resolve()):
        raise InputError(f"{flag} {path} lies inside the output. Put it elsewhere.")
    if flag == "--report" and request.preview and file.resolve() == Path(request.preview).resolve():
        raise InputError(f"--report and --preview are both {path}. Give each a file of its own.")


def memory_needed(inputs: Inputs, threads: int) -> int:
    """An estimate, from the headers, of the whole process's peak in bytes."""
    voxels = math.prod(inputs.shape)
    core = estimate_bytes(inputs.shape, inputs.affinities.dtype, inputs.parameters)
    beside = voxels * (inputs.mask is not None) + 8 * voxels * (inputs.seeds is not None)
    buffers = 3 * inputs.readers(threads) * max(inputs.chunk_bytes, PIECE_BYTES)
    stored = math.prod(inputs.affinities.source.shape) * inputs.affinities.dtype.itemsize
    return _INTERPRETER_BYTES + core + beside + min(buffers, 2 * stored)


def check_memory(inputs: Inputs, threads: int) -> None:
    """Refuse a volume that cannot be segmented whole with the memory granted."""
    voxels, needed = math.prod(inputs.shape), memory_needed(inputs, threads)
    source, granted = min(memory_limits().items(), key=lambda item: item[1])
    needs = f"{inputs.affinities.name} needs about {format_bytes(needed)} of memory"
    if voxels > MAX_VOXELS:
        raise InputError(
            f"{needs} for its {voxels:,} voxels, and one run holds at most {MAX_VOXELS:,} voxels. "
            f"{_SMALLER}."
        )
    if needed > granted and not inputs.request.ignore_memory:
        raise InputError(
            f"{needs}, but this job has {format_bytes(granted)} ({source}). {_SMALLER}. "
            "To try anyway, add --ignore-memory"
        )
