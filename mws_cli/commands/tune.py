"""`mws tune`."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from mws_cli.commands import display
from mws_cli.commands.flags import Affinities, Membranes, Quiet, Slices, flag
from mws_cli.commands.request_flags import with_request
from mws_cli.errors import InputError, import_extra
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import OUTPUT, as_flags
from mws_cli.text.shell import as_path, command_line

_SEARCH = "Search"
_SHOWN_TRIALS = 5


class Metric(StrEnum):
    vi = "vi"
    rand = "rand"
    f1 = "f1"


@with_request("classes", "class_output", "zarr_format", "dtype", "scratch", "levels", "shard_shape")
def tune(
    affinities: Affinities,
    truth: Annotated[str, typer.Argument(metavar="TRUTH", help="The true labels of a crop.")],
    request: Request,
    metric: Annotated[
        Metric,
        flag(
            "--metric",
            "vi|rand|f1",
            _SEARCH,
            "vi (default) is split plus merge. Use f1 for objects on a background.",
        ),
    ] = Metric.vi,
    minutes: Annotated[
        float, flag("--minutes", "M", _SEARCH, "Stop after this long. Default: 10.")
    ] = 10,
    membranes: Membranes = False,
    slices: Slices = None,
    score_per_slice: Annotated[
        bool, flag("--score-per-slice", None, _SEARCH, "Score each section, and average.")
    ] = False,
    out: Annotated[
        str | None,
        flag("--out", "PARAMS.json", OUTPUT, "For mws segment --params; - is standard output."),
    ] = None,
    plot: Annotated[
        str | None, flag("--plot", "PATH.png", OUTPUT, "Plot splits against merges.")
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Find the flags that give the best labels on a labelled crop.

    It starts from the choice of --auto, and searches --fragment-method, --bias, --strides,
    --boundary-level, --spacing, --min-affinity, --min-size and --agglomerate. A flag that you give
    stays fixed. Ctrl-C keeps the best so far.
    """
    from mws_cli.segmentation.destinations import check_side_file
    from mws_cli.tuning.job import Goal, tune_file
    from mws_cli.tuning.plot import plot_png
    from mws_cli.volumes import write_file
    from mws_cli.volumes.saving.vetting import check_apart

    request = replace(request, affinities=affinities)
    if not minutes > 0:
        raise InputError(f"--minutes must be a number above 0. Got: {minutes}")
    for name, path in (("--out", out), ("--plot", plot)):
        if path not in (None, "-"):
            check_side_file(str(path), name, request)
            check_apart(str(path), truth)
    if plot is not None:
        if (
            out is not None
            and Path(out).expanduser().resolve() == Path(plot).expanduser().resolve()
        ):
            raise InputError(f"--out and --plot are both {plot}. Give each a file of its own.")
        import_extra("matplotlib", "plot", "--plot")
    goal = Goal(truth, metric.value, minutes, membranes, slices, score_per_slice)
    with display.progress_display(quiet) as progress:
        result, interrupt = tune_file(request, goal, progress, display.teller(quiet))
    if out is not None:
        display.write_json(out, result)
    if plot is not None:
        write_file(plot, plot_png(result))
    if not quiet:
        _show(result)
    if out != "-":
        chosen = result["best" if result["gain_holds"] else "plain"]["options"]
        paths = {
            name: path and as_path(path)
            for name in ("mask", "seeds")
            for path in [getattr(request, name)]
        }
        off = dict.fromkeys(("min_affinity", "agglomerate")) | {"min_size": 0, "small": "merge"}
        flags = as_flags(request.options.changed() | {"roi": None, "auto": None} | paths | chosen)
        if result["parameters"]["map"]:  # It would choose whatever is left open.
            flags += as_flags(
                {name: off[name] for name in off if name not in chosen}, unsetting=True
            )
        words = as_path(affinities), "labels.zarr", *result["chosen"], *flags
        print(command_line("mws", "segment", *words))
    if interrupt:
        raise interrupt


def _show(result: dict[str, Any]) -> None:
    from mws_cli.tuning.search import METRICS

    key, parts = METRICS[result["metric"]], result["parts"]
    display.say(f"Chose by {key} on {parts['choosing']}, and held out {parts['held_out']}.")
    display.say("        chosen on  held out  flags")
    rows = [(name, result[name]) for name in ("plain", "auto", "best")]
    others = [trial for trial in result["trials"] if trial not in dict(rows).values()]
    for name, trial in rows + [("", trial) for trial in others[: _SHOWN_TRIALS - 1]]:
        flags = " ".join(as_flags(trial["options"])) or "none"
        display.say(
            f"{name:<6}{trial['choosing'][key]:>11.4f}{trial['held_out'][key]:>10.4f}  {flags}"
        )
    display.show_remarks(result["notes"], result["warnings"])
    kept = (
        "The gain holds on the held-out part."
        if result["gain_holds"]
        else "No gain holds on the held-out part, so the plain flags stay."
    )
    display.say(f"{kept} To segment:")
