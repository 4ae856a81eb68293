"""Check a request for a blockwise run, and freeze it as a plan."""

import math
import secrets
import shutil
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any

from mws_cli.blocks.plan import FILE_NAME, MOST_BLOCKS, Plan, load_plan
from mws_cli.blocks.tiling import Shape, Tiling, default_halo, reach
from mws_cli.core.grid import MAX_VOXELS
from mws_cli.diagnosis.choosing.opening import open_chosen
from mws_cli.diagnosis.concerns import Concern, Concerns
from mws_cli.diagnosis.warnings.examination import Examination
from mws_cli.errors import InputError
from mws_cli.inputs.arrays import Inputs
from mws_cli.inputs.footprint import memory_needed, resized, suggested_block
from mws_cli.inputs.request import Request
from mws_cli.progress import Tell, tell_nobody
from mws_cli.segmentation.destinations import check_destinations, check_further_output
from mws_cli.text.wording import counted
from mws_cli.volumes import Output, parse_output, shared_array
from mws_cli.volumes.fingerprints import fingerprint
from mws_cli.volumes.formats.folders.pyramid import levels_of
from mws_cli.volumes.paths import absolute_output
from mws_cli.volumes.saving.staging import writing
from mws_cli.volumes.saving.vetting import check_writable

# Beside the core's own memory: the block's pieces, its fragments, and room for NumPy's copies.
_FRAGMENT_BYTES_PER_VOXEL = 16


def make_plan(
    request: Request,
    folder: Path,
    block_shape: Shape,
    halo: Shape | None,
    discard_stale: bool,
    tell: Tell = tell_nobody,
) -> Plan:
    """Plan a job in a folder. If the same job is there already, its results are kept.

    Another job's results are deleted if `discard_stale`, and otherwise the folder is refused.
    """
    for path in filter(None, (request.output, request.fragments_output)):
        shared_array(parse_output(path), "")  # Refuses other formats.
    if request.classes is not None:
        raise InputError(
            "--classes does not work in blocks. Segment the volume whole, or parts of it with "
            "--roi."
        )
    if request.scratch is not None:
        raise InputError(
            "--scratch segments the volume whole and exactly. Leave out --block-shape or --scratch."
        )
    concerns = Concerns(request.strict, tell)
    earlier = load_plan(folder) if (folder / FILE_NAME).exists() else None
    with open_chosen(request) as inputs:
        plan = _draft(inputs, folder.absolute(), block_shape, halo)
        if earlier and earlier.key() == plan.key():
            overwrite = request.overwrite or earlier.request.overwrite
            plan = replace(
                plan,
                job=earlier.job,
                is_exact=earlier.is_exact,
                level_tasks=earlier.level_tasks,
                request=replace(plan.request, overwrite=overwrite),
            )
        elif earlier and not discard_stale:
            raise InputError(
                f"{folder} holds a job with another input, output or parameters, or the input "
                "has changed. Add --overwrite to discard its work, or use another --work folder."
            )
        may_replace = plan.request.overwrite or any(out.record() for out in plan.outputs)
        vetted = replace(inputs, request=replace(inputs.request, overwrite=may_replace))
        output, before = (
            check_destinations(vetted),
            check_further_output(vetted, "fragments_output"),
        )
        _check_folder(plan)
        if not earlier or earlier.job != plan.job:
            plan = replace(plan, level_tasks=_level_tasks(plan, inputs, output))
        examination = Examination(inputs, concerns)
        examination.check_inputs()
        concerns.add(() if inputs.fragments else _unsuited_to_blocks(plan, inputs))
        examination.try_sample()
    plan = replace(plan, warnings=tuple(concerns.to_json()), earlier=output.earlier)
    plan = replace(plan, earlier_fragments=before.earlier) if before else plan
    with writing(folder):
        plan.save()
    if earlier and earlier.job != plan.job:
        shutil.rmtree(earlier.results, ignore_errors=True)
    return plan


def _draft(inputs: Inputs, folder: Path, block_shape: Shape, halo: Shape | None) -> Plan:
    shape, parameters = inputs.shape, inputs.parameters
    block_shape = tuple(map(min, _per_axis(block_shape, "--block-shape", shape), shape))
    if (count := math.prod(Tiling(shape, block_shape).counts)) > MOST_BLOCKS:
        raise InputError(
            f"--block-shape {','.join(map(str, block_shape))} makes {count:,} blocks, and the "
            f"limit is {MOST_BLOCKS:,}. Use larger ones, such as {suggested_block(inputs, 1)}."
        )
    halo = _per_axis(halo or default_halo(parameters, shape), "--halo", shape)
    spans = reach(parameters, shape)
    if parameters.by_distance:  # Only the halo shows which fragments go on across a face.
        halo = tuple(map(max, halo, spans))
    # A halo is of no use along an axis that no edge follows, or that is not cut.
    halo = tuple(
        margin if span and side < size else 0
        for margin, span, side, size in zip(halo, spans, block_shape, shape, strict=True)
    )
    largest = tuple(
        min(side + 2 * max(margin, span), size)
        for side, margin, span, size in zip(block_shape, halo, spans, shape, strict=True)
    )
    if math.prod(largest) > MAX_VOXELS:
        raise InputError(
            f"A block with its halo has {math.prod(largest):,} voxels, and holds at most "
            f"{MAX_VOXELS:,}. Use a smaller --block-shape or --halo."
        )
    one_block = resized(inputs, largest)
    task_bytes = memory_needed(one_block, 1) + _FRAGMENT_BYTES_PER_VOXEL * math.prod(block_shape)
    sources = inputs.sources()
    further: dict[str, Any] = {
        name: absolute_output(path)
        for name in ("fragments_output", "merges")
        if (path := getattr(inputs.request, name))
    }
    return Plan(
        folder=folder,
        job=secrets.token_hex(8),
        request=replace(inputs.frozen(), **further),
        shape=shape,
        block_shape=block_shape,
        halo=halo,
        sources=tuple(map(str, sources)),
        fingerprint=fingerprint(sources),
        task_bytes=task_bytes,
        is_exact=not (parameters.signed or parameters.by_distance)
        and all(parameters.attractive_channels),
    )


def _level_tasks(plan: Plan, inputs: Inputs, output: Output) -> Shape:
    """A task of a lower resolution writes as many voxels as one of the full resolution."""
    levels = levels_of(output, inputs.layout("uint32"))[1:]
    counts = (len(Tiling(level.shape, plan.write_tiling.block_shape)) for level in levels)
    return tuple(takewhile(lambda count: count > 1, counts))


def _unsuited_to_blocks(plan: Plan, inputs: Inputs) -> Iterator[Concern]:
    parameters, spans = inputs.parameters, reach(inputs.parameters, plan.shape)
    default = default_halo(parameters, plan.shape)
    axes = zip(spans, plan.halo, plan.block_shape, plan.shape, default, strict=True)
    is_blind = (
        span and side + margin < size and margin <= (usual // 4 if parameters.by_distance else 0)
        for span, margin, side, size, usual in axes
    )
    if any(is_blind) and not plan.is_exact:
        yield Concern(
            "blocks",
            "With so little halo the result is much unlike a whole run's. Use: --halo "
            + ",".join(map(str, default)),
        )


def _per_axis(values: Shape, flag: str, shape: Shape) -> Shape:
    """One value an axis. A single section also takes z,y,x, as it does for offsets."""
    if len(values) not in (len(shape), 3):
        raise InputError(
            f"{flag} {','.join(map(str, values))} has {counted(len(values), 'value')}, but needs "
            f"{len(shape)}: one for each of {', '.join('zyx'[-len(shape) :])}."
        )
    return values[-len(shape) :]


def _check_folder(plan: Plan) -> None:
    for path in filter(None, (*plan.sources, plan.request.output, plan.request.fragments_output)):
        if plan.folder.resolve().is_relative_to(Path(path).resolve()):
            raise InputError(f"The work folder {plan.folder} lies inside {path}. Put it elsewhere.")
    check_writable(plan.folder / FILE_NAME)
