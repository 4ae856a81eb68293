"""The report of a segmentation, as JSON values."""

import math
from collections.abc import Mapping
from typing import Any

from mws_cli.inputs.arrays import Inputs
from mws_cli.options.params_file import FORMAT
from mws_cli.scheduling.memory import peak_memory
from mws_cli.segmentation.merge_table import table_notes
from mws_cli.version import __version__

Report = dict[str, Any]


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
        "decided": inputs.request.decided,
        "chosen": inputs.request.chosen_flags(),
        "notes": [
            *inputs.request.notes,
            *inputs.resolved.arrangement.notes,
            *table_notes(inputs),
        ],
        "format": FORMAT,
        "version": __version__,
    }


def verdict_in(record: Mapping[str, Any]) -> Report:
    """What the checks said of stored labels. The first release made none."""
    return {
        "warnings": record.get("warnings", []),
        "contradicted_weight": record.get("contradicted_weight"),
    }
