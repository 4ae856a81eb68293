"""The memory and the disk that segmenting the inputs would take."""

import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from mws_cli.core.estimate import estimate_bytes, streamed_bytes
from mws_cli.core.grid import MAX_VOXELS
from mws_cli.core.scratch import Scratch
from mws_cli.errors import InputError
from mws_cli.inputs.arrays import Inputs
from mws_cli.scheduling.memory import granted_memory, memory_limits
from mws_cli.text.wording import format_bytes
from mws_cli.volumes import whole
from mws_cli.volumes.paths import checked_path
from mws_cli.volumes.pieces import PIECE_BYTES

INTERPRETER_BYTES = 80 << 20
_LARGEST_BLOCK = 2**27

# With --scratch: the forest and the window of the files, then a band's edges.
_RESIDENT_BYTES_PER_VOXEL = 7
_BYTES_PER_BAND_EDGE = 20
_BAND_EDGES_PER_VOXEL = (0.1, 0.15)


def memory_needed(inputs: Inputs, threads: int, scratch: bool = False) -> int:
    """An estimate, from the headers, of the whole process's peak in bytes."""
    voxels = math.prod(inputs.shape)
    if scratch:
        least_band = _BYTES_PER_BAND_EDGE * _BAND_EDGES_PER_VOXEL[0]
        core = round(voxels * (_RESIDENT_BYTES_PER_VOXEL + least_band))
    else:
        core = estimate_bytes(inputs.shape, inputs.affinities.dtype, inputs.parameters)
        core += _mask_and_seed_bytes(inputs) + 4 * voxels * bool(inputs.request.fragments_output)
    beside = voxels * (13 * (inputs.fragments is not None) + 40 * (inputs.classes is not None))
    buffers = 3 * inputs.readers(threads) * max(inputs.chunk_bytes, PIECE_BYTES)
    stored = math.prod(inputs.affinities.source.shape) * inputs.affinities.dtype.itemsize
    return INTERPRETER_BYTES + core + beside + min(buffers, 2 * stored)


def _mask_and_seed_bytes(inputs: Inputs) -> int:
    return math.prod(inputs.shape) * ((inputs.mask is not None) + 8 * (inputs.seeds is not None))


def disk_needed(inputs: Inputs) -> int:
    core = streamed_bytes(inputs.shape, inputs.affinities.dtype, inputs.parameters)
    return core + _mask_and_seed_bytes(inputs)


def resized(inputs: Inputs, shape: tuple[int, ...]) -> Inputs:
    """For estimates alone: the inputs, as if they had another shape."""
    return replace(inputs, resolved=replace(inputs.resolved, roi=whole(shape)))


def suggested_block(inputs: Inputs, workers: int) -> str:
    """Whole chunks, as long as the offsets suggest, and as many as leave each worker room."""
    offsets, shape = inputs.parameters.offsets, inputs.shape
    spans = [max(1, *(abs(offset[axis]) for offset in offsets)) for axis in range(-len(shape), 0)]
    block = [
        1 if side == size else side
        for side, size in zip(inputs.affinities.chunks[1:], shape, strict=True)
    ]
    while growing := [axis for axis, size in enumerate(shape) if block[axis] < size]:
        larger, axis = block.copy(), min(growing, key=lambda axis: block[axis] / spans[axis])
        larger[axis] = min(2 * block[axis], shape[axis])
        needed = 2 * memory_needed(resized(inputs, tuple(larger)), 1)  # With halo and fragments.
        if workers * needed > granted_memory() or math.prod(larger) > _LARGEST_BLOCK:
            break
        block = larger
    return ",".join(map(str, map(min, block, shape)))


def check_memory(inputs: Inputs, threads: int) -> None:
    """Refuse a volume that cannot be segmented whole with the memory granted."""
    voxels = math.prod(inputs.shape)
    needed = memory_needed(inputs, threads, inputs.request.scratch is not None)
    source, granted = min(memory_limits().items(), key=lambda item: item[1])
    if voxels <= MAX_VOXELS and (needed <= granted or inputs.request.ignore_memory):
        return
    needs = f"{inputs.affinities.name} needs about {format_bytes(needed)} of memory"
    remedies = (
        f"Run it in blocks with --block-shape {suggested_block(inputs, threads)} (to a .zarr "
        "output), or segment a part with --roi"
    )
    if voxels > MAX_VOXELS:
        raise InputError(
            f"{needs} for its {voxels:,} voxels, and one run holds at most {MAX_VOXELS:,} voxels. "
            f"{remedies}."
        )
    if memory_needed(inputs, threads, scratch=True) <= granted and "ulimit -v" not in source:
        disk = format_bytes(disk_needed(inputs))
        exact = f"For the exact labels, add --scratch DIR on a disk with {disk} free."
        remedies = f"{exact} Or r{remedies[1:]}"
    raise InputError(
        f"{needs}, but this job has {format_bytes(granted)} ({source}). {remedies}. "
        "To try anyway, add --ignore-memory"
    )


@contextmanager
def with_room(inputs: Inputs, threads: int) -> Iterator[Inputs]:
    """The inputs, with the folder of `--scratch`, once it is clear that all fits."""
    check_memory(inputs, threads)
    if inputs.request.scratch is None:
        yield inputs
        return
    folder, voxels = Path(checked_path(inputs.request.scratch)), math.prod(inputs.shape)
    if not folder.is_dir():
        raise InputError(f"--scratch {folder} is not a folder. Give one on a local disk.")
    if (needed := disk_needed(inputs)) > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"--scratch needs {format_bytes(needed)}, and {folder} has {format_bytes(free)} free. "
            "Give a larger disk, or use --block-shape."
        )
    least, most = (share * voxels for share in _BAND_EDGES_PER_VOXEL)
    spare = max(0, granted_memory() - memory_needed(inputs, threads, scratch=True))
    band_edges = math.ceil(min(most, least + spare / 2 / _BYTES_PER_BAND_EDGE))
    with Scratch(folder, max(voxels, 32 << 20), band_edges) as scratch:
        yield replace(inputs, scratch=scratch)
