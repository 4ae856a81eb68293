"""The memory that segmenting the inputs whole would take."""

import math

from mws_cli.core.estimate import estimate_bytes
from mws_cli.core.grid import MAX_VOXELS
from mws_cli.errors import InputError
from mws_cli.inputs.arrays import Inputs
from mws_cli.scheduling.memory import memory_limits
from mws_cli.text.wording import format_bytes
from mws_cli.volumes.pieces import PIECE_BYTES

_INTERPRETER_BYTES = 80 << 20
_SMALLER = (
    "Run it in blocks with --block-shape (such as 64,512,512, to a .zarr output), or segment a "
    "part with --roi"
)


def memory_needed(inputs: Inputs, threads: int) -> int:
    """An estimate, from the headers, of the whole process's peak in bytes."""
    voxels = math.prod(inputs.shape)
    core = estimate_bytes(inputs.shape, inputs.affinities.dtype, inputs.parameters)
    beside = voxels * (inputs.mask is not None) + 8 * voxels * (inputs.seeds is not None)
    beside += voxels * (13 * (inputs.fragments is not None) + 40 * (inputs.classes is not None))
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
