"""Describe the arrays in a file, and the command that segments one of them."""

import math
import os
import re
from dataclasses import asdict, dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from mws_cli.core.grid import MAX_VOXELS
from mws_cli.diagnosis.reading.verdict import how_to_read
from mws_cli.errors import InputError
from mws_cli.inputs.alignment import inputs_of
from mws_cli.inputs.arrays import Inputs
from mws_cli.inputs.footprint import memory_needed, suggested_block
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import Options, as_flags
from mws_cli.options.offsets import format_offsets
from mws_cli.scheduling.cpus import granted_cpus
from mws_cli.scheduling.memory import granted_memory
from mws_cli.text.shell import as_path
from mws_cli.text.wording import format_bytes, shown
from mws_cli.volumes import Volume
from mws_cli.volumes.boxes import box_at
from mws_cli.volumes.opening import check_usable, find_arrays, open_location
from mws_cli.volumes.paths import is_zarr_container
from mws_cli.volumes.pieces import PIECE_BYTES, grown
from mws_cli.volumes.series import TimePoint, at_time, chosen_point

_MOST_ARRAYS = 50
_SAMPLE_BYTES = 64 << 20
_CONVENTIONS = {
    "affinity": "affinity (high = same object)",
    "boundary": "boundary (high = different objects)",
    "priority": "priority (high = strong, attractive or repulsive)",
    "signed": "signed (positive attracts, negative repels)",
}


@dataclass
class Summary:
    """One array: facts for people, the same for scripts, and a command if it can be segmented."""

    name: str
    facts: dict[str, str] = field(default_factory=dict)
    data: dict[str, Any] = field(default_factory=dict)
    command: list[str] | None = None
    remarks: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        return {"name": self.name, **self.data, "remarks": self.remarks, "command": self.command}


def summarise(path: str, given: Options) -> tuple[list[Summary], int]:
    """Summaries of the first arrays at a path, and how many more there are."""
    found = find_arrays(path)
    summaries = []
    for location in found[:_MOST_ARRAYS]:
        summaries.append(summary := Summary(str(location)))
        try:
            with at_time(None), open_location(location) as volume:
                _fill(summary, volume, given)
        except InputError as error:
            if len(found) == 1:
                raise
            summary.facts["problem"] = summary.data["problem"] = str(error)
    return summaries, len(found) - len(summaries)


def _one_time(volume: Volume, given: Options) -> Volume:
    """A series is judged by its first time point, unless `--time` chose another."""
    is_stack = volume.ndim < 4 or "t" not in (given.axes or "t")  # Sections may be called frames.
    with at_time(None if is_stack and given.time is None else given.time or 0, given.axes):
        return chosen_point(volume)


def _fill(summary: Summary, stored: Volume, given: Options) -> None:
    volume, shape = _one_time(stored, given), stored.shape
    facts, geometry = summary.facts, volume.geometry
    facts["shape"] = shown(shape) or "scalar"
    facts["type"] = f"{volume.dtype} ({format_bytes(math.prod(shape) * volume.dtype.itemsize)})"
    if isinstance(volume, TimePoint):
        points = math.prod(shape) // math.prod(volume.shape)
        facts["time"] = f"point {volume.index} of 0 to {points - 1} is described; --time picks one"
    summary.data |= {
        "shape": shape,
        "dtype": str(volume.dtype),
        "axes": volume.axes,
        **{name: getattr(geometry, name) for name in ("voxel_size", "origin", "units")},
    }
    check_usable(volume)
    facts["axes"] = volume.axes or "not in the metadata"
    units = " ".join(dict.fromkeys(filter(None, geometry.units or ())))
    for name, values in (("voxel size", geometry.voxel_size), ("origin", geometry.origin)):
        if values:
            facts[name] = f"{', '.join(map(str, values))} {units}".strip()
    if geometry.doubt:
        facts["geometry"] = geometry.doubt
    facts["range"] = _range(volume)
    if "version" in volume.record:
        facts["written by"] = f"mws {volume.record['version']}, as {volume.record.get('kind')}"
    for number, warning in enumerate(warnings := volume.record.get("warnings") or (), 1):
        facts[f"warning {number}"] = str(warning.get("message"))
    summary.data["warnings"] = list(warnings)
    verdict = how_to_read(volume, replace(given, time=None))
    facts["looks like"], summary.remarks = verdict.looks_like, verdict.remarks
    summary.data |= {"looks_like": verdict.looks_like, "estimated_offsets": verdict.estimates}
    if verdict.options:
        _add_command(summary, inputs_of(volume, Request(options=verdict.options)))


def _range(volume: Volume) -> str:
    """The least and greatest value: of everything if the array is small, or else of a sample."""
    step = grown(volume.chunks, volume.shape, PIECE_BYTES // volume.dtype.itemsize)
    grid = [-(-size // part) for size, part in zip(volume.shape, step, strict=True)]
    total = math.prod(grid)
    piece_bytes = math.prod(map(min, step, volume.shape)) * volume.dtype.itemsize
    samples = max(1, min(total, _SAMPLE_BYTES // piece_bytes))
    ends, has_nan = [], False
    for sample in range(samples):
        cell = np.unravel_index((2 * sample + 1) * total // (2 * samples), grid)
        block = volume.read(box_at([int(i) * n for i, n in zip(cell, step, strict=True)], step))
        ends += [np.fmin.reduce(block, axis=None), np.fmax.reduce(block, axis=None)]
        has_nan |= block.dtype.kind == "f" and bool(np.isnan(block).any())
    style = ".4g" if volume.dtype.kind == "f" else ","
    low, high = (format(f.reduce(ends).item(), style) for f in (np.fmin, np.fmax))
    return f"{low} to {high}{', and NaN' * has_nan}{' (in a sample)' * (samples < total)}"


def _add_command(summary: Summary, inputs: Inputs) -> None:
    facts, options, offsets = summary.facts, inputs.request.options, inputs.parameters.offsets
    if inputs.file.axes is None:
        facts["axes"] += f"; read as {inputs.parameters.axes}"
    if not options.map:
        origin = "from the metadata" if options.offsets is None else "not in the metadata"
        facts["offsets"] = f"{format_offsets(offsets)} ({len(offsets)}, {origin})"
        facts["convention"] = _CONVENTIONS[inputs.parameters.values]
    needed, granted = memory_needed(inputs, granted_cpus()), granted_memory()
    facts["memory"] = f"needs about {format_bytes(needed)}; this job has {format_bytes(granted)}"
    summary.data |= {"parameters": asdict(inputs.parameters), "memory_bytes": needed}

    in_blocks = needed > granted or math.prod(inputs.shape) > MAX_VOXELS
    output = _free_name(inputs.affinities, ".zarr" if in_blocks else ".tif")
    summary.command = [
        "mws",
        "segment",
        as_path(summary.name),
        as_path(output),
        *as_flags(options.changed() | {"auto": not options.map}),
    ]
    if isinstance(inputs.file, TimePoint):
        summary.command += ["--time", str(inputs.file.index)]
    if in_blocks:
        summary.command += ["--block-shape", suggested_block(inputs, granted_cpus())]


def _free_name(volume: Volume, ending: str) -> str:
    """An output beside the input's container, or in this folder if that one cannot be written."""
    file = volume.location.file.absolute()
    file = file.parent if (file / "../info").is_file() else file
    container = next(
        (p for p in reversed(file.parents) if is_zarr_container(p) or p.suffix == ".n5"), file
    )
    stem = re.sub(r"(\.ome|\.zarr)?\.\w+$", "", container.name).lstrip("-")
    folder = (
        container.parent
        if not volume.location.host and os.access(container.parent, os.W_OK)
        else Path.cwd()
    )
    folder = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
    names = (folder / f"{stem}-labels{f'-{n}' * (n > 1)}{ending}" for n in count(1))
    return str(next(name for name in names if not name.exists()))
