"""`mws baseline`."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Annotated

import typer

from mws_cli.commands import display
from mws_cli.commands.options import (
    INPUT,
    AxesFlag,
    ChannelsFlag,
    Overwrite,
    Quiet,
    RoiFlag,
    Threads,
    ZarrFormat,
    flag,
)
from mws_cli.core.cpus import granted_cpus
from mws_cli.core.options import Options
from mws_cli.errors import InputError
from mws_cli.evaluation.methods import DEFAULTS, Baseline, Method, choose
from mws_cli.jobs.request import Request

_METHOD = "Method"


def _defaults(setting: str) -> str:
    values = {method: getattr(default, setting) for method, default in DEFAULTS.items()}
    return "Default: " + ", ".join(f"{name} {v:g}" for name, v in values.items() if v) + "."


def baseline(
    method: Annotated[
        Method,
        typer.Argument(metavar="METHOD", help="The method.", case_sensitive=False),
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
    offsets: Annotated[
        str | None, flag("--offsets", "SPEC", INPUT, "Default: the input's metadata.")
    ] = None,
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
    chosen = choose(method, threshold, sigma)
    if strides is not None and not method.long_range:
        raise InputError(f"--strides does not apply to {method}, only to mc-full and lmc.")
    if values == "signed":
        raise InputError("The baselines need probabilities, not signed weights. Convert them.")
    options = Options(
        offsets, values, strides=strides, channels=channels, axes=axes, roi=roi, per_slice=True
    )
    record = {"baseline": asdict(chosen)}
    request = Request(
        affinities, output, options, overwrite=overwrite, zarr_format=zarr_format, record=record
    )
    with display.progress_display(quiet) as progress:
        segments = _run(chosen, request, threads or granted_cpus(), partial(progress, "segment"))
    if not quiet:
        display.say(f"Wrote {segments:,} segments to {output}")


def _run(
    chosen: Baseline, request: Request, threads: int, progress: Callable[[float], None]
) -> int:
    from mws_cli.evaluation.baselines import check_baseline, segment_sections, write_sections
    from mws_cli.jobs.inputs import check_values, naming, open_inputs
    from mws_cli.jobs.segment import check_targets

    # A bias lifts the Mutex Watershed's need for repulsive channels, which most baselines lack.
    biased = replace(request, options=replace(request.options, bias=0))
    with open_inputs(biased, sample=False) as opened:
        parameters = replace(opened.parameters, bias=None)
        inputs = replace(opened, resolved=replace(opened.resolved, parameters=parameters))
        check_baseline(chosen, parameters)
        output = check_targets(inputs)
        check_values(inputs)
        progress(0.0)
        sections = segment_sections(chosen, inputs.affinities, parameters, threads, progress)
        with naming(inputs.affinities.name):
            return write_sections(output, inputs.layout("uint32"), sections, threads)


def register(app: typer.Typer) -> None:
    app.command()(baseline)
