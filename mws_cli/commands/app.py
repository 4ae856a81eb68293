"""The `mws` command: its subcommands, in the order that the help lists them."""

import atexit
import gc
import os
from collections.abc import Callable
from typing import Any

import typer

from mws_cli.commands import blocks, exits
from mws_cli.commands.affinities import affinities
from mws_cli.commands.agglomerate import agglomerate
from mws_cli.commands.baseline import baseline
from mws_cli.commands.batch import batch
from mws_cli.commands.blocks_status import status
from mws_cli.commands.blocks_submit import submit
from mws_cli.commands.cluster import cluster
from mws_cli.commands.evaluate import evaluate
from mws_cli.commands.example import example
from mws_cli.commands.help_page import Command, Group
from mws_cli.commands.inspect import inspect
from mws_cli.commands.predict import predict
from mws_cli.commands.segment import segment
from mws_cli.commands.train import train
from mws_cli.commands.tune import tune
from mws_cli.version import __version__


def _group(*commands: Callable[..., None], **settings: Any) -> typer.Typer:
    group = typer.Typer(cls=Group, no_args_is_help=True, rich_markup_mode=None, **settings)
    for command in commands:
        group.command(cls=Command)(command)
    return group


app = _group(
    *(segment, inspect, tune, agglomerate, example, batch, cluster),
    *(affinities, evaluate, baseline, train, predict),
    name="mws",
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(
    _group(blocks.plan, blocks.run, status, submit),
    name="blocks",
    help="Segment a volume larger than memory, on many machines.",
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


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # NumPy would start threads for nothing.
    gc.set_threshold(100_000)  # Imports make many objects, and no garbage.
    atexit.register(gc.freeze)  # Nor need they be walked at the end.
    exits.run(app)
