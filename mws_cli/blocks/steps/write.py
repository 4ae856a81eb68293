"""Step 4: give each block its final labels, and complete the output."""

from dataclasses import replace
from typing import Any

from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.steps.numbering import read_table
from mws_cli.blocks.steps.records import Fragments, unpack
from mws_cli.blocks.tiling import output_chunks
from mws_cli.inputs.alignment import open_inputs
from mws_cli.volumes.boxes import corner


def _merge_summary(plan: Plan) -> dict[str, Any]:
    with Ledger(plan, "merge").read(0) as arrays:
        return {name: value.item() for name, value in arrays.items()}


def create_output(plan: Plan) -> None:
    """Make the empty output, unless another process has. It records the merge step's counts."""
    summary = _merge_summary(plan)
    blocks = {"block_shape": plan.block_shape, "halo": plan.halo, **summary}
    record = {**plan.request.record, "blocks": blocks}
    with open_inputs(replace(plan.request, record=record)) as inputs:
        plan.output.create(inputs.layout(summary["dtype"], output_chunks(plan.tiling)))


def write_block(plan: Plan, index: int, threads: int) -> float:
    ledger, core = Ledger(plan, "write"), plan.tiling.box(index)
    with Ledger(plan, "fragments").read(index) as arrays:
        fragments, packed = Fragments.load(arrays), arrays.get("volume")
    if packed is not None:  # Otherwise it is fully masked, and missing chunks read as 0.
        table = read_table(plan, index, fragments).astype(_merge_summary(plan)["dtype"])
        plan.output.write(corner(core), table[unpack(packed, core)])
    ledger.commit(index)
    return 0.0
