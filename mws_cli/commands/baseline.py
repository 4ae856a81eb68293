"""`mws baseline`."""

from dataclasses import asdict
from functools import partial
from typing import Annotated

import typer

from mws_cli.baselines.methods import DEFAULTS, Method, choose
from mws_cli.commands import display
from mws_cli.commands.flags import (
    AxesFlag,
    ChannelsFlag,
    OffsetsFlag,
    Overwrite,
    Quiet,
    RoiFlag,
    Threads,
    ZarrFormat,
    flag,
)
from mws_cli.commands.time_flag import with_time
from mws_cli.errors import InputError
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import INPUT, Options
from mws_cli.scheduling.cpus import granted_cpus
from mws_cli.text.wording import counted

_METHOD = "Method"


def _defaults(setting: str) -> str:
    values = {method: getattr(default, setting) for method, default in DEFAULTS.items()}
    return "Default: " + ", ".join(f"{name} {v:g}" for name, v in values.items() if v) + "."


@with_time("affinities")
def baseline(
    method: Annotated[
        Method,
        typer.Argument(metavar="METHOD", help=f"{', '.join(Method)}.", case_sensitive=False),
    ],
    affinities: Annotated[str, typer.Argument(metavar="AFFINITIES", help="As for mws segment.")],
    output: Annotated[
        str, typer.Argument(metavar="OUTPUT", help="A .tif, .zarr, .ome.zarr, .npy or .h5/NAME.")
    ],
    threshold: Annotated[
        float | None,
        flag(
            "--threshold",
            "T",
            _METHOD,
            f"The boundary probability above which pixels part. {_defaults('threshold')}",
        ),
    ] = None,
    sigma: Annotated[
        float | None,
        flag(
            "--sigma",
            "PIXELS",
            _METHOD,
            f"Smoothing before ws and wsdt place seeds. {_defaults('sigma')}",
        ),
    ] = None,
    strides: Annotated[
        str | None,
        flag("--strides", "Z,Y,X", _METHOD, "Thin out the long edges of mc-full and lmc."),
    ] = None,
    offsets: OffsetsFlag = None,
    values: Annotated[
        str | None, flag("--values", "KIND", INPUT, "affinity (default), boundary or priority.")
    ] = None,
    channels: ChannelsFlag = None,
    axes: AxesFlag = None,
    roi: RoiFlag = None,
    zarr_format: ZarrFormat = None,
    overwrite: Overwrite = False,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Segment each section with one of the methods that the paper compares with."""
    from mws_cli.baselines.sections import run_baseline

    chosen = choose(method, threshold, sigma)
    if strides is not None and not method.long_range:
        raise InputError(f"--strides does not apply to {method}, only to mc-full and lmc.")
    if values == "signed":
        raise InputError("The baselines need probabilities, not signed weights. Convert them.")
    options = Options.among({**locals(), "per_slice": True})
    record = {"baseline": asdict(chosen)}
    request = Request(
        affinities, output, options, overwrite=overwrite, zarr_format=zarr_format, record=record
    )
    with display.progress_display(quiet) as progress:
        segments = run_baseline(
            chosen, request, threads or granted_cpus(), partial(progress, "segment")
        )
    if not quiet:
        display.say(f"Wrote {counted(segments, 'segment')} to {output}")
