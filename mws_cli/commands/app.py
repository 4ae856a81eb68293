"""The `mws` command: its subcommands, in the order that the help lists them."""

from importlib import import_module
from importlib.util import find_spec

import typer

from mws_cli import __version__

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


for _name in (
    "segment", "inspect", "example", "batch", "blocks", "cluster",
    "affinities", "evaluate", "baseline", "train", "predict",
):  # fmt: skip
    if find_spec(f"mws_cli.commands.{_name}"):
        import_module(f"mws_cli.commands.{_name}").register(app)


def main() -> None:
    from mws_cli.commands.exits import run

    run(app)
