"""`mws view`."""

import socket
from contextlib import ExitStack
from time import sleep
from typing import Annotated
from urllib.parse import urlsplit

import typer

from mws_cli.commands import display
from mws_cli.commands.flags import RUN, declared, flag
from mws_cli.errors import InputError, import_extra
from mws_cli.options.declarations import INPUT, Options
from mws_cli.text.shell import command_line
from mws_cli.text.wording import counted, shown


def view(
    paths: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="PATH...", help="Images, affinities or labels. A group shows all its arrays."
        ),
    ] = None,
    images: Annotated[
        list[str] | None,
        flag("--image", "PATH", INPUT, "Show this as an image, whatever it looks like."),
    ] = None,
    labels: Annotated[
        list[str] | None,
        flag("--labels", "PATH", INPUT, "Show this as labels, whatever it looks like."),
    ] = None,
    axes: Annotated[
        str | None,
        flag("--axes", "ORDER", INPUT, "Such as zyxc, for the arrays that have so many axes."),
    ] = None,
    time: Annotated[str | None, declared("time")] = None,
    port: Annotated[
        int, flag("--port", "N", RUN, "Listen on this port. Default: a free one.", min=0, max=65535)
    ] = 0,
    no_browser: Annotated[bool, flag("--no-browser", None, RUN, "Only print the address.")] = False,
) -> None:
    """Look at images, affinities and labels together, in a browser.

    It prints a secret address on this machine, and serves the volumes to Neuroglancer there until
    Ctrl-C. It changes none of them.
    """
    groups = ((paths, None), (images, False), (labels, True))
    if not (given := [(path, is_labels) for group, is_labels in groups for path in group or ()]):
        raise InputError("Name what to show, as in: mws view raw.tif labels.zarr")
    import_extra("neuroglancer", "view", "Viewing")
    from mws_cli.viewing.address import browser_at, has_screen, make_output_private
    from mws_cli.viewing.layers import open_layers
    from mws_cli.viewing.server import serving
    from mws_cli.volumes.series import at_time, check_series

    warn, index = display.teller(quiet=False), Options(time=time).time  # type: ignore[arg-type]
    with ExitStack() as stack:
        with at_time(index, axes):
            layers = open_layers(given, axes, stack, warn)
        check_series([layer.view.source for layer in layers], index)
        for number, layer in enumerate(layers, 1):
            kind = "labels" if layer.is_labels else "image"
            channels = f", {counted(layer.channels, 'channel')}" * (layer.channels > 1)
            display.say(f"Layer {number}: {layer.name} ({kind}, {shown(layer.shape)}{channels})")
        address = stack.enter_context(serving(layers, port, warn))
        if make_output_private():
            display.say("Note: Standard output is a file, which now only you can read.")
        if has_screen() and not no_browser:
            stack.enter_context(browser_at(address))
        else:
            display.say(f"From another computer, first run there: {_tunnel(address)}")
        display.say("Open this address, and keep it to yourself. Ctrl-C stops the viewer.")
        print(address, flush=True)
        while True:
            sleep(1)


def _tunnel(address: str) -> str:
    parts = urlsplit(address)
    return command_line("ssh", "-N", "-L", f"{parts.port}:{parts.netloc}", socket.gethostname())
