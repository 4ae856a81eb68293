"""The `mws` command: its subcommands."""

import atexit
import gc
import os
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

import typer

from mws_cli.commands import exits
from mws_cli.commands.help_page import TASKS, Command, Group
from mws_cli.version import __version__

# Each is the function of that name in the module of that name.
_COMMANDS = [name for names in TASKS.values() for name in names if name != "blocks"]


def _group(*commands: Callable[..., None], **settings: Any) -> typer.Typer:
    group = typer.Typer(cls=Group, no_args_is_help=True, rich_markup_mode=None, **settings)
    for command in commands:
        group.command(cls=Command)(command)
    return group


def make_app(wanted: str | None = None) -> typer.Typer:
    """With all commands, or only the wanted one, as Typer is slow to set up their flags."""
    names = [wanted] if wanted in _COMMANDS else _COMMANDS
    app = _group(
        *(getattr(import_module(f"mws_cli.commands.{name}"), name) for name in names),
        name="mws",
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    if wanted not in _COMMANDS:
        from mws_cli.commands import blocks, blocks_status, blocks_submit

        app.add_typer(
            _group(blocks.plan, blocks.run, blocks_status.status, blocks_submit.submit),
            name="blocks",
            help="Segment a volume larger than memory, on many machines.",
        )
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mws {__version__}")
        raise typer.Exit


def _root(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """Turn a network's affinities, or a map of boundaries, into labels. Start with:

    mws segment INPUT labels.tif --auto
    """


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # NumPy would start threads for nothing.
    gc.set_threshold(100_000)  # Imports make many objects, and no garbage.
    atexit.register(gc.freeze)  # Nor need they be walked at the end.
    exits.run(make_app(*sys.argv[1:2]))
