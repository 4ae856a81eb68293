"""The memory of each step's largest task. Beyond one block, that depends on the data."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.steps.linking.rounds import parts_of
from mws_cli.blocks.steps.linking.survey import MOST_CONTACTS
from mws_cli.blocks.tiling import Tiling
from mws_cli.core.ids import compact
from mws_cli.core.linkage import CONTACT
from mws_cli.diagnosis.choosing.trial import loaded, trial
from mws_cli.diagnosis.sample import Sample
from mws_cli.inputs.footprint import INTERPRETER_BYTES

# Measured on EM affinities with 3 and 17 channels, with and without a size filter.
_BYTES_PER_VOXEL = 10
_BYTES_PER_OPEN_FRAGMENT, _MORE_PER_CHANNEL = 20, 5
BYTES_PER_CONTACT = 130
_SORTING_BYTES = 128 << 20
_UNDECIDED_VOXELS = 50  # How far from a face, along x, linkage must wait for the other side.


def step_bytes(plan: Plan) -> dict[str, int]:
    """Rough figures, from a sample of the volume."""
    (density, merging, changes), tiling = _densities(plan), plan.tiling
    voxels, block = math.prod(plan.shape), math.prod(plan.block_shape)
    faces = np.subtract(tiling.counts, 1) * (voxels / np.array(plan.shape))
    per_voxel = density * BYTES_PER_CONTACT * (2 if plan.request.merges else 1)
    depths = _UNDECIDED_VOXELS * (changes[-1] + 1e-9) / (changes + 1e-9)
    more = {
        "fragments": plan.task_bytes - INTERPRETER_BYTES,
        "edges": block * _BYTES_PER_VOXEL,
        "merge": _SORTING_BYTES + 2 * faces @ merging,
        "contacts": plan.task_bytes - INTERPRETER_BYTES + block * per_voxel,
        "census": _SORTING_BYTES,
        "survey": max(block, min(voxels, MOST_CONTACTS / (density or 1))) * per_voxel,
        "threshold": 0,
        next(iter(plan.rounds)): block * per_voxel,
    }
    more |= dict.fromkeys(plan.writing, writing_bytes(plan) - INTERPRETER_BYTES)
    more[plan.steps[-1]] += _SORTING_BYTES * bool(plan.request.merges)
    for (_, parts), (step, regions) in pairwise(plan.rounds.items()):
        region = math.prod(map(min, regions.block_shape, plan.shape))
        more[step] = region * _share_at_faces(parts, depths) * per_voxel
    more["linkage"] = _SORTING_BYTES + max(more[step] for step in plan.rounds) / 4
    return {step: round(INTERPRETER_BYTES + more[step]) for step in plan.steps}


def writing_bytes(plan: Plan) -> int:
    """For a task that fills the output, whose shards may be far larger than a block."""
    voxels = math.prod(plan.write_tiling.block_shape)
    return INTERPRETER_BYTES + voxels * _BYTES_PER_VOXEL


def _share_at_faces(tiling: Tiling, depths: np.ndarray) -> float:
    faces = np.minimum(np.subtract(tiling.counts, 1), 2)
    return float(1 - np.prod((1 - faces * depths / tiling.block_shape).clip(0)))


def _densities(plan: Plan) -> tuple[float, np.ndarray, np.ndarray]:
    """For a voxel: its contacts; and for each axis the merge's bytes if it lies on a face across
    that axis, and its changes of fragment along it."""
    found, axes = [], len(plan.shape)
    with plan.inputs() as inputs:
        sample = Sample(inputs)
        segment = trial(sample, agglomerate=None)
        unfiltered = trial(sample, agglomerate=None, min_size=0, min_affinity=None)
        each = _BYTES_PER_OPEN_FRAGMENT + _MORE_PER_CHANNEL * len(inputs.parameters.offsets)
        for crop in sample.crops:
            given = inputs.read_fragments(crop.box) if inputs.fragments else segment(crop)
            labels = compact(given)[2]
            with loaded(sample, crop, bias=None, noise=0.0) as grid:
                contacts = len(grid.contacts(labels)) / labels.size
            along = [np.moveaxis(labels, axis, 0) for axis in range(axes)]
            at_faces = labels if inputs.fragments else unfiltered(crop)  # Small ones stay open.
            planes = [at_faces.take(size // 2, axis) for axis, size in enumerate(at_faces.shape)]
            merging = [each * len(np.unique(plane)) / plane.size for plane in planes]
            changes = [(turned[1:] != turned[:-1]).sum() / turned.size for turned in along]
            found.append([contacts, *merging, *changes])
    means = np.mean(found, axis=0) if found else np.zeros(1 + 2 * axes)
    return float(means[0]), means[1 : 1 + axes], means[1 + axes :]


def linking_bytes(plan: Plan, step: str, tasks: Sequence[int]) -> int:
    """For tasks that are ready to run and hold contacts, the most that one needs. Otherwise 0."""
    contacts = MOST_CONTACTS if step == "survey" else 0
    for task in tasks if step in plan.rounds else ():
        files = [
            Ledger(plan, s).path(n) for s, n in parts_of(plan, step, task) or [("contacts", task)]
        ]
        stored = sum(file.stat().st_size for file in files if file.exists())
        contacts = max(contacts, stored // CONTACT.itemsize)
    return contacts and INTERPRETER_BYTES + contacts * BYTES_PER_CONTACT
