"""`mws example`."""

from pathlib import Path
from typing import Annotated

import typer

from mws_cli.commands import display
from mws_cli.commands.flags import Overwrite, Quiet, flag
from mws_cli.options.declarations import OUTPUT
from mws_cli.options.parsers import parse_integers
from mws_cli.text.shell import as_path, command_line


def example(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="Created if it is missing.")],
    nuclei: Annotated[
        bool, flag("--nuclei", None, OUTPUT, "Write images of nuclei and their labels instead.")
    ] = False,
    shape: Annotated[
        str | None,
        flag("--shape", "Z,Y,X", OUTPUT, "Default: 20,320,320. For nuclei, Z images: 6,256,256."),
    ] = None,
    random_seed: Annotated[
        int, flag("--random-seed", "N", OUTPUT, "Each seed gives other tissue. Default: 0.", min=0)
    ] = 0,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Write synthetic data to try: affinities.zarr, truth.tif and raw.tif."""
    from mws_cli.example.files import write_nuclei, write_tissue

    sizes = None if shape is None else parse_integers(shape, "--shape")
    with display.progress_display(quiet) as progress:
        (write_nuclei if nuclei else write_tissue)(folder, sizes, random_seed, overwrite, progress)
    if nuclei:
        display.sayer(quiet)(f"Wrote images/ and their labels, truth/, in {folder}")
    elif not quiet:
        names = ("affinities.zarr", "labels.tif", "preview.png")
        source, labels, picture = (command_line(as_path(Path(folder, name))) for name in names)
        display.say(f"Wrote affinities.zarr, truth.tif and raw.tif in {folder}. Next:")
        display.say(f"  mws segment {source} {labels} --auto --preview {picture}")
