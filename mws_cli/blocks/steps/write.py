"""The last steps: give each block its final labels, make the pyramid, and complete the output."""

from dataclasses import replace
from typing import Any

import numpy as np

from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.sorting import in_order
from mws_cli.blocks.steps.contacts import segments_in
from mws_cli.blocks.steps.linking.labels import linked
from mws_cli.blocks.steps.linking.rounds import all_rows
from mws_cli.blocks.steps.linking.survey import curve_of
from mws_cli.blocks.steps.numbering import merged_block
from mws_cli.blocks.tiling import output_chunks
from mws_cli.core.ids import compact, look_up
from mws_cli.core.linkage import ROW_ORDER
from mws_cli.diagnosis.concerns import Concerns, StrictError
from mws_cli.diagnosis.warnings.examination import Examination
from mws_cli.errors import MwsError, RunError
from mws_cli.inputs.alignment import open_inputs
from mws_cli.progress import Tell
from mws_cli.segmentation.merge_table import write_merges
from mws_cli.volumes import JobArray
from mws_cli.volumes.boxes import Box, corner, extent, overlap, within
from mws_cli.volumes.seals import seal


def _summary(plan: Plan, steps: tuple[str, ...] = ("merge", "linkage")) -> dict[str, Any]:
    """The labels' type, and the counts from the steps of one task."""
    summary: dict[str, Any] = {}
    for step in (step for step in steps if step in plan.steps):
        with Ledger(plan, step).read(0) as arrays:
            counts = (name for name in arrays if name not in ("ids", "labels"))
            summary |= {name: arrays[name].item() for name in counts}
    return summary


def _fragment_type(plan: Plan) -> tuple[str, int]:
    """That of the labels before linkage, and their largest ID."""
    largest = _summary(plan, ("merge",))["largest_id"]
    return "uint32" if largest < 2**32 else "uint64", largest


def create_output(plan: Plan) -> None:
    """Make the empty output, unless another process has. It records the merge step's counts."""
    summary, chunks = _summary(plan), output_chunks(plan.write_tiling)
    largest = summary.pop("largest_id", None)  # The first release did not record it.
    blocks = {"block_shape": plan.block_shape, "halo": plan.halo, **summary}
    record = {**plan.request.record, "blocks": blocks}
    with open_inputs(replace(plan.request, record=record)) as opened:
        inputs = opened.at_threshold(curve_of(plan))
        if plan.fragments_output:
            dtype, most = _fragment_type(plan)
            before = replace(inputs, request=plan.request).before_linkage()
            plan.fragments_output.create(before.layout(dtype, most, chunks))
        plan.output.create(inputs.layout(summary["dtype"], largest, chunks))


def finish_output(plan: Plan, attempts: list[str], tell: Tell) -> None:
    """Judge the labels, and complete the output; or under `--strict`, perhaps discard it."""
    concerns, verdict = Concerns(plan.request.strict), None
    try:
        if not plan.output.is_finished():
            concerns.add_stored(plan.warnings)
            concerns.tell = tell
            with open_inputs(plan.request) as inputs, plan.output.opened() as labels:
                verdict = Examination(inputs, concerns).judge(labels.read, curve_of(plan))
            verdict |= _sealed(plan, plan.output)
            if plan.request.merges:
                rows = in_order(all_rows(plan), ROW_ORDER, plan.results)
                write_merges(plan.request.merges, rows)
            if fragments := plan.fragments_output:
                fragments.finish(_sealed(plan, fragments), attempts[1], len(plan.level_tasks))
    except StrictError:
        for output in plan.outputs:
            output.discard()
        raise
    except MwsError:
        if not plan.output.is_finished():  # Otherwise a twin moved it into place meanwhile.
            raise
    plan.output.finish(verdict, attempts[0], len(plan.level_tasks))


def _sealed(plan: Plan, output: JobArray) -> dict[str, Any]:
    if not plan.request.is_sealed:
        return {}
    with output.opened() as labels:
        return {"seal": seal(labels.read, labels.shape, labels.attributes)}


def _labels_in(plan: Plan, box: Box, dtype: str, is_linked: bool) -> np.ndarray:
    """Put together from the blocks that meet the box."""
    labels = np.zeros(extent(box), dtype)
    for index in plan.tiling.meeting(box):
        core = plan.tiling.box(index)
        if plan.request.fragments:
            with plan.inputs() as inputs:
                found: Any = compact(segments_in(plan, inputs, core, [index]))[::2]
        elif not (found := merged_block(plan, index)):  # It is fully masked.
            continue
        table, volume = found
        table = (linked(plan, index, table) if is_linked else table).astype(dtype)
        if core == box:
            return look_up(table, volume, labels)
        part = overlap(core, box)
        block = look_up(table, volume, np.empty(volume.shape, dtype))
        labels[within(part, box)] = block[within(part, core)]
    return labels


def write_block(plan: Plan, index: int, threads: int) -> float:
    ledger, box = Ledger(plan, "write"), plan.write_tiling.box(index)
    if (before := plan.fragments_output) and not before.is_finished():
        before.write(corner(box), _labels_in(plan, box, _fragment_type(plan)[0], False))
    dtype, is_linked = _summary(plan)["dtype"], "linkage" in plan.steps
    plan.output.write(corner(box), _labels_in(plan, box, dtype, is_linked))
    ledger.commit(index)
    return 0.0


def write_level(step: str, plan: Plan, index: int, threads: int) -> float:
    if not (ledger := Ledger(plan, step)).is_open():
        raise RunError(f"{plan.request.output} was deleted or replaced. Run this job again.")
    for output, attempt in zip(plan.outputs, ledger.attempts, strict=True):
        if not output.is_finished():
            with output.writer(attempt) as writer:
                writer.fill(plan.writing.index(step), index, plan.task_count(step))
    ledger.commit(index)
    return 0.0
