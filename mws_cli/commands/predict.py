"""`mws predict`."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from mws_cli.commands import display
from mws_cli.commands.affinities import (
    AffinityDtype,
    AffinityOutput,
    AffinityType,
    announce_affinities,
)
from mws_cli.commands.flags import RUN, Overwrite, Quiet, Threads, ZarrFormat, flag, parse_halo
from mws_cli.commands.time_flag import with_time
from mws_cli.commands.train import Device, Raw
from mws_cli.errors import import_extra
from mws_cli.network.settings import TILE
from mws_cli.options.declarations import INPUT, as_flags
from mws_cli.options.parsers import parse_integers
from mws_cli.options.resolution import SPARSE_OBJECTS
from mws_cli.scheduling.cpus import granted_cpus


@with_time("raw")
def predict(
    model: Annotated[
        Path, typer.Argument(metavar="MODEL", help="A model, or a checkpoint, from mws train.")
    ],
    raw: Raw,
    output: AffinityOutput,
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
    from mws_cli.volumes import check_output, open_spatial

    threads, model = threads or granted_cpus(), model.expanduser()
    loaded = load_model(model)
    loaded.network.to(choose_device(device, threads))
    tiling = job.choose_tiling(loaded, size, margins)
    with open_spatial(raw) as images, display.progress_display(quiet) as progress:
        target = check_output(output, overwrite, [images.name, model], "affinities", zarr_format)
        loaded, note = job.normalized_for(loaded, images, renormalize)
        if note and not quiet:
            display.say(f"Note: {note}")
        options = {"tta": tta, "renormalize": renormalize, **asdict(tiling)}
        record = {"input": images.name, "model": str(model), "parameters": options}
        layout = job.affinity_layout(loaded, images, dtype.value, record)
        report = partial(progress, "predicting")
        job.predict_volume(
            loaded, images, target, layout, tiling, tta=tta, threads=threads, progress=report
        )
    if not quiet:
        sparse = loaded.settings.background_label is not None
        flags = as_flags(SPARSE_OBJECTS) if sparse else []
        announce_affinities(output, layout, flags, predicted=True)
