"""`mws train`."""

from dataclasses import asdict
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from mws_cli.commands import display
from mws_cli.commands.affinities import OffsetsSpec
from mws_cli.commands.flags import RUN, Quiet, Strict, Threads, flag
from mws_cli.commands.time_flag import with_time
from mws_cli.errors import import_extra
from mws_cli.network.settings import MINUTES, PATCH, Budget, Settings
from mws_cli.options.declarations import INPUT, OUTPUT, as_flags
from mws_cli.options.offsets import PRESETS, parse_offsets
from mws_cli.options.parsers import parse_integers
from mws_cli.scheduling.cpus import granted_cpus
from mws_cli.text.shell import as_path, command_line
from mws_cli.text.wording import counted

_LENGTH, _NETWORK = "How long", "Network and optimiser"

Raw = Annotated[
    str,
    typer.Argument(metavar="RAW", help="A 2D or 3D image, or a folder or quoted pattern of them."),
]
ImageChannels = Annotated[
    str | None, flag("--channels", "A:B", INPUT, "Use the image's channels A to B-1. Default: all.")
]
ImageAxes = Annotated[
    str | None,
    flag("--axes", "ORDER", INPUT, "The image's axes, such as zyx or yxc, if that is not clear."),
]
Device = Annotated[
    str | None, flag("--device", "cpu|cuda[:N]", RUN, "Default: CUDA if it is present.")
]


@with_time("raw", "labels")
def train(
    raw: Raw,
    labels: Annotated[
        str,
        typer.Argument(metavar="LABELS", help="One ID for each object, and a file for each image."),
    ],
    model: Annotated[
        Path, typer.Argument(metavar="MODEL", help="The file to write, such as model.pt.")
    ],
    offsets: OffsetsSpec,
    slices: Annotated[
        str | None, flag("--slices", "A:B", INPUT, "Train on the sections A to B-1 only.")
    ] = None,
    channels: ImageChannels = None,
    axes: ImageAxes = None,
    ignore_label: Annotated[
        int | None,
        flag("--ignore-label", "ID", INPUT, "Learn nothing from edges that touch this label."),
    ] = None,
    background_label: Annotated[
        int | None,
        flag("--background-label", "ID", INPUT, "Edges that touch this label are learnt as 0."),
    ] = None,
    minutes: Annotated[
        float | None,
        flag("--minutes", "M", _LENGTH, f"Default: {MINUTES:g}, unless --iterations is given."),
    ] = None,
    iterations: Annotated[
        int | None, flag("--iterations", "N", _LENGTH, "With --minutes, the first limit counts.")
    ] = None,
    width: Annotated[
        int, flag("--width", "N", _NETWORK, f"Finest level's features. Default: {Settings.width}.")
    ] = Settings.width,
    levels: Annotated[
        int, flag("--levels", "N", _NETWORK, f"Resolution levels. Default: {Settings.levels}.")
    ] = Settings.levels,
    patch: Annotated[
        str | None,
        flag(
            "--patch",
            "Z,Y,X",
            _NETWORK,
            f"Default: {','.join(map(str, PATCH))}, or more for long offsets.",
        ),
    ] = None,
    batch: Annotated[
        int | None,
        flag("--batch", "N", _NETWORK, "Patches an iteration. Default: 2, or 8 in 2D.", min=1),
    ] = None,
    learning_rate: Annotated[
        float,
        flag("--learning-rate", "R", _NETWORK, f"At its peak. Default: {Settings.learning_rate}."),
    ] = Settings.learning_rate,
    random_seed: Annotated[
        int, flag("--random-seed", "N", _NETWORK, "For weights and patches. Default: 0.")
    ] = Settings.seed,
    overwrite: Annotated[
        bool, flag("--overwrite", None, OUTPUT, "Replace a model, or another run's checkpoint.")
    ] = False,
    as_json: Annotated[
        bool, flag("--json", None, OUTPUT, "Print the losses and scores as JSON at the end.")
    ] = False,
    device: Device = None,
    threads: Threads = None,
    strict: Strict = False,
    quiet: Quiet = False,
    time: int | None = None,
) -> None:
    """Train a U-Net to predict affinities. After a kill, the same command resumes."""
    budget = Budget(MINUTES if (minutes, iterations) == (None, None) else minutes, iterations)
    import_extra("torch", "train", "mws train")
    from mws_cli.affinities.ideal import reach
    from mws_cli.network.dataset import Source
    from mws_cli.network.device import choose_device
    from mws_cli.network.pairing import with_labels
    from mws_cli.network.training import Observer, check_model_path, prepare, train_model
    from mws_cli.scheduling.memory import granted_memory
    from mws_cli.volumes.images import Reading
    from mws_cli.volumes.labels import open_labels
    from mws_cli.volumes.listing import listed
    from mws_cli.volumes.paths import checked_path

    where, model = choose_device(device, threads or granted_cpus()), model.expanduser()
    steps = parse_offsets(offsets)
    pairs = with_labels(raw, labels, bool(slices or reach(steps, 3)[0]))
    if offsets.strip().lower() in PRESETS:  # Some adapt to the number of axes.
        with open_labels(pairs[0][1]) as first:
            steps = parse_offsets(offsets, first.ndim)
    settings = Settings(
        steps,
        width,
        levels,
        () if patch is None else parse_integers(patch, "--patch"),
        batch or 0,
        learning_rate,
        random_seed,
        ignore_label,
        background_label,
    )
    output = check_model_path(model, overwrite, *chain(*pairs))
    source = Source(checked_path(raw), checked_path(labels), pairs, Reading(axes, channels), slices)
    dataset = prepare(source, settings, granted_memory(), strict)
    with display.progress_display(quiet) as progress:
        observer = Observer() if quiet else Observer(partial(progress, "training"), display.say)
        report = train_model(output, dataset, budget, where, overwrite, observer)
    if as_json:
        display.write_json("-", report)
    if not quiet:
        display.show_remarks((), report["warnings"])
        took = f"{counted(report['iterations'], 'iteration')} in {report['seconds']:.0f} s"
        display.say(f"Wrote {model} after {took} on {where}")
        is_all = len(pairs) == len(listed(raw)) > 1  # RAW may also match the labels.
        given = (source.raw, "affs") if is_all else (checked_path(pairs[0][0]), "affs.zarr")
        paths = map(as_path, (model, *given))
        flags = as_flags({**asdict(dataset.reading), "time": time})
        command = command_line("mws", "predict", *paths, *flags)
        display.say(f"To use it: {command}")
