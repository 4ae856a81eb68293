"""The last step: give each block its final labels, and complete the output."""

from dataclasses import replace
from typing import Any

import numpy as np

from mws_cli.blocks import SINGLE_TASKS
from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.steps.agglomeration import curve_of, linked, segments_in
from mws_cli.blocks.steps.numbering import merged_block
from mws_cli.blocks.tiling import output_chunks
from mws_cli.core.ids import compact, look_up
from mws_cli.diagnosis.concerns import Concerns, StrictError
from mws_cli.diagnosis.warnings.examination import Examination
from mws_cli.errors import MwsError
from mws_cli.inputs.alignment import open_inputs
from mws_cli.progress import Tell
from mws_cli.volumes.boxes import corner
from mws_cli.volumes.seals import seal


def _summary(plan: Plan) -> dict[str, Any]:
    """The labels' type, and the counts from the steps of one task."""
    summary: dict[str, Any] = {}
    for step in (step for step in plan.steps if step in SINGLE_TASKS):
        with Ledger(plan, step).read(0) as arrays:
            counts = (name for name in arrays if not name.startswith(("ids", "labels", "curve")))
            summary |= {name: arrays[name].item() for name in counts}
    return summary


def create_output(plan: Plan) -> None:
    """Make the empty output, unless another process has. It records the merge step's counts."""
    summary = _summary(plan)
    largest = summary.pop("largest_id", None)  # The first release did not record it.
    blocks = {"block_shape": plan.block_shape, "halo": plan.halo, **summary}
    record = {**plan.request.record, "blocks": blocks}
    with open_inputs(replace(plan.request, record=record)) as opened:
        inputs = opened.at_threshold(curve_of(plan))
        plan.output.create(inputs.layout(summary["dtype"], largest, output_chunks(plan.tiling)))


def finish_output(plan: Plan, attempt: str, tell: Tell) -> None:
    """Judge the labels, and complete the output; or under `--strict`, perhaps discard it."""
    concerns, verdict = Concerns(plan.request.strict), None
    try:
        if not plan.output.is_finished():
            concerns.add_stored(plan.warnings)
            concerns.tell = tell
            with open_inputs(plan.request) as inputs, plan.output.opened() as labels:
                verdict = Examination(inputs, concerns).judge(labels.read, curve_of(plan))
                if plan.request.is_sealed:
                    verdict["seal"] = seal(labels.read, labels.shape, labels.attributes)
    except StrictError:
        plan.output.discard()
        raise
    except MwsError:
        if not plan.output.is_finished():  # Otherwise a twin moved it into place meanwhile.
            raise
    plan.output.finish(verdict, attempt)


def write_block(plan: Plan, index: int, threads: int) -> float:
    ledger, core = Ledger(plan, "write"), plan.tiling.box(index)
    if plan.request.fragments:
        with plan.inputs() as inputs:
            found: Any = compact(segments_in(plan, inputs, core))[::2]
    else:
        found = merged_block(plan, index)
    if found:  # Otherwise it is fully masked.
        table, volume = found
        table = linked(plan, table) if "linkage" in plan.steps else table
        table = table.astype(_summary(plan)["dtype"])
        plan.output.write(corner(core), look_up(table, volume, np.empty(volume.shape, table.dtype)))
    else:
        plan.output.leave_empty(core)
    ledger.commit(index)
    return 0.0
