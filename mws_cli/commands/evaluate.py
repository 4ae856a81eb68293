"""`mws evaluate`."""

import sys
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

import typer

from mws_cli.commands import display
from mws_cli.commands.flags import RUN, Membranes, Slices, Strict, Threads, flag
from mws_cli.commands.time_flag import with_time
from mws_cli.options.declarations import INPUT, OUTPUT
from mws_cli.scheduling.cpus import granted_cpus
from mws_cli.text.wording import counted

_SCORES = {
    "rand_score": ("Rand score", 1),
    "vi_score": ("VI score", 1),
    "vi_split": ("VI split (bits)", 0),
    "vi_merge": ("VI merge (bits)", 0),
    "adapted_rand_error": ("Adapted Rand error", 0),
    "f1_score": ("Objects: F1", 1),
    "precision": ("Objects: precision", 1),
    "recall": ("Objects: recall", 1),
    "foreground_iou": ("Foreground IoU", 1),
}


@with_time("labels", "truth")
def evaluate(
    labels: Annotated[str, typer.Argument(metavar="LABELS", help="The segmentation to score.")],
    truth: Annotated[
        str,
        typer.Argument(metavar="TRUTH", help="The true labels. 0 is background, or unlabelled."),
    ],
    per_slice: Annotated[
        bool, flag("--per-slice", None, INPUT, "Score each section, and average.")
    ] = False,
    membranes: Membranes = False,
    slices: Slices = None,
    as_json: Annotated[bool, flag("--json", None, OUTPUT, "Print JSON, not a table.")] = False,
    threads: Threads = None,
    strict: Strict = False,
    quiet: Annotated[bool, flag("--quiet", None, RUN, "Print only the scores.")] = False,
) -> None:
    """Score labels against ground truth: Rand, VI, and matched objects."""
    from mws_cli.evaluation.volume_pair import evaluate_files

    with display.progress_display(quiet or not sys.stderr.isatty()) as progress:
        report = evaluate_files(
            labels,
            truth,
            per_slice=per_slice,
            membranes=membranes,
            slices=slices,
            strict=strict,
            threads=threads or granted_cpus(),
            progress=partial(progress, "scoring"),
        )
    if as_json:
        display.write_json("-", report)
    else:
        _show(report)
    if not quiet:
        display.show_remarks(report["notes"], report["warnings"])


def _show(report: Mapping[str, Any]) -> None:
    rows = [(title, f"{report[key]:.5f}", best) for key, (title, best) in _SCORES.items()]
    count = len(report.get("sections", ()))
    scope = f"Mean of {counted(count, 'section')}" if report["per_slice"] else "Pooled"
    display.show_table(rows, ("Score", scope, "Best"), sys.stdout)
