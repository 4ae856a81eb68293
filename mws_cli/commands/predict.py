"""`mws predict`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from mws_cli.commands import display
from mws_cli.commands.affinities import (
    AffinityDtype,
    AffinityType,
    announce_affinities,
)
from mws_cli.commands.flags import RUN, Overwrite, Quiet, Threads, ZarrFormat, flag, parse_halo
from mws_cli.commands.time_flag import with_time
from mws_cli.commands.train import Device, ImageAxes, ImageChannels, Raw
from mws_cli.errors import import_extra
from mws_cli.network.settings import TILE
from mws_cli.options.declarations import INPUT
from mws_cli.options.parsers import parse_integers
from mws_cli.scheduling.cpus import granted_cpus
from mws_cli.text.shell import as_path, command_line
from mws_cli.text.wording import counted


@with_time("raw")
def predict(
    model: Annotated[
        Path, typer.Argument(metavar="MODEL", help="A model, or a checkpoint, from mws train.")
    ],
    raw: Raw,
    output: Annotated[
        str,
        typer.Argument(
            metavar="OUTPUT",
            help="A .zarr, .tif, .ome.zarr, .npy or .h5/NAME. For many images, a folder or a "
            "pattern such as 'affs/{name}.tif'.",
        ),
    ],
    channels: ImageChannels = None,
    axes: ImageAxes = None,
    tta: Annotated[
        bool,
        flag("--tta", None, INPUT, "Average over all flips and quarter turns: 8 times the work."),
    ] = False,
    renormalize: Annotated[
        bool,
        flag(
            "--renormalize",
            None,
            INPUT,
            "Use this image's brightness and contrast, not those of the training images.",
        ),
    ] = False,
    dtype: AffinityDtype = AffinityType.float32,
    zarr_format: ZarrFormat = None,
    overwrite: Overwrite = False,
    tile: Annotated[
        str | None,
        flag(
            "--tile",
            "Z,Y,X",
            RUN,
            f"Smaller tiles need less memory. Default: {','.join(map(str, TILE))}.",
        ),
    ] = None,
    halo: Annotated[
        str | None,
        flag("--halo", "Z,Y,X", RUN, "Context around a tile. Default: to suit the model."),
    ] = None,
    device: Device = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Predict affinities with a model from mws train, ready for mws segment."""
    size = None if tile is None else parse_integers(tile, "--tile")
    margins = parse_halo(halo)
    import_extra("torch", "train", "mws predict")
    from mws_cli.network import prediction as job
    from mws_cli.network.device import choose_device
    from mws_cli.network.model import load_model
    from mws_cli.network.pairing import matching_outputs, output_pattern, with_outputs
    from mws_cli.volumes import check_output
    from mws_cli.volumes.images import Reading

    threads, model = threads or granted_cpus(), model.expanduser()
    loaded, reading = load_model(model), Reading(axes, channels)
    loaded.network.to(choose_device(device, threads))
    tiling = job.choose_tiling(loaded, size, margins)
    pattern = output_pattern(raw, output)
    pairs, vetted = with_outputs(raw, output, pattern), []
    for path, name in pairs:
        with job.open_for(loaded, path, reading) as image:
            target = check_output(name, overwrite, [image.name, model], "affinities", zarr_format)
            suited, note = job.normalized_for(loaded, image, renormalize)
        vetted.append((path, target, suited))
        if note and not quiet:
            display.say(f"Note: {note}")
    options = {"tta": tta, "renormalize": renormalize, **asdict(tiling), **asdict(reading)}
    with display.progress_display(quiet) as progress:
        for done, (path, target, suited) in enumerate(vetted):

            def report(share: float, done: int = done) -> None:
                progress("predicting", (done + share) / len(vetted))

            with job.open_for(suited, path, reading) as image:
                record = {"input": image.name, "model": str(model), "parameters": options}
                layout = job.affinity_layout(suited, image, dtype.value, record)
                job.predict_volume(
                    suited, image, target, layout, tiling, tta=tta, threads=threads, progress=report
                )
    if quiet:
        return
    if pattern is None:
        announce_affinities(output, layout, ["--auto"])
    else:
        outputs = as_path(matching_outputs(pattern, [path for path, _ in pairs]))
        command = command_line("mws", "batch", outputs, "--out-dir", "segments", "--auto")
        display.say(f"Wrote the affinities of {counted(len(pairs), 'image')} to {pattern}")
        display.say(f"To segment them: {command}")
