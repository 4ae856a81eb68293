"""The `mws` command: its subcommands, in the order that the help lists them."""

import typer

from mws_cli import __version__
from mws_cli.commands import (
    affinities,
    baseline,
    batch,
    blocks,
    cluster,
    evaluate,
    example,
    inspect,
    predict,
    segment,
    train,
)
from mws_cli.commands.exits import run

app = typer.Typer(
    name="mws",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mws {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """Turn a network's affinities into labels with the Mutex Watershed."""


for _command in (segment, inspect, example, batch, blocks, cluster):
    _command.register(app)
for _command in (affinities, evaluate, baseline, train, predict):
    _command.register(app)


def main() -> None:
    run(app)
