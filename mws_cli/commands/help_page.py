"""The help as plain text, in sections. Typer's own shows Python's types, and splits flags."""

import inspect
import shutil
import textwrap
from collections.abc import Iterator
from typing import Any

from typer.core import TyperCommand, TyperGroup

from mws_cli.commands.flags import RUN
from mws_cli.commands.plain_values import spare_validation, spared_help
from mws_cli.options.declarations import EDGES, INPUT, OBJECTS, OUTPUT

TASKS = {
    "Make labels": ("segment", "inspect", "example"),
    "Use and correct them": ("view", "measure", "relabel", "agglomerate"),
    "Many files, or a huge volume": ("batch", "blocks"),
    "With ground truth": ("evaluate", "tune", "train", "predict", "affinities"),
    "Research": ("cluster", "baseline"),
}
_FIRST_SECTIONS = ("Arguments", "Commands", *TASKS, INPUT, EDGES, OBJECTS)
_LAST_SECTIONS = (OUTPUT, RUN, "Help")
_WIDEST_NAME = 22
_WIDEST_PAGE = 100


def _lines(text: str, width: int, first: str = "", others: str = "") -> list[str]:
    return textwrap.wrap(
        text,
        width,
        initial_indent=first,
        subsequent_indent=others,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _argument(parameter: Any) -> str:
    return parameter.metavar if parameter.required else f"[{parameter.metavar}]"


def _entries(command: Any, context: Any) -> Iterator[tuple[str, str, str]]:
    """Each subcommand, argument and flag as its section, its name and its text."""
    for name, subcommand in getattr(command, "commands", {}).items():
        task = next((task for task in TASKS if name in TASKS[task]), "Commands")
        yield task, name, subcommand.help.split("\n\n")[0]
    for parameter in command.get_params(context):
        if parameter.param_type_name == "argument":
            yield "Arguments", parameter.metavar, parameter.help
        else:
            name = f"{', '.join(parameter.opts)} {parameter.metavar or ''}".strip()
            section = getattr(parameter, "rich_help_panel", None) or "Help"
            yield section, name, parameter.help + " Required." * parameter.required


def _page(command: Any, context: Any) -> Iterator[str]:
    width = min(max(shutil.get_terminal_size().columns, 50), _WIDEST_PAGE) - 1
    usage = " ".join(command.collect_usage_pieces(context))
    yield from _lines(f"{context.command_path} {usage}", width, "Usage: ", " " * 9)
    for paragraph in inspect.cleandoc(command.help).split("\n\n"):
        yield from ("", *_lines(paragraph, width))
    entries = list(_entries(command, context))
    column = max(len(name) for _, name, _ in entries if len(name) <= _WIDEST_NAME) + 4
    present = [section for section, _, _ in entries]
    own = [section for section in present if section not in _LAST_SECTIONS]
    for section in dict.fromkeys((*_FIRST_SECTIONS, *own, *_LAST_SECTIONS)):
        yield from ("", f"{section}:") * (section in present)
        for name, text in (entry[1:] for entry in entries if entry[0] == section):
            if len(name) > _WIDEST_NAME:
                yield f"  {name}"
                name = ""
            yield from _lines(text, width, f"  {name}".ljust(column), " " * column)


class Command(TyperCommand):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        spare_validation(self)

    def get_help_option(self, ctx: Any) -> Any:
        return spared_help(super().get_help_option(ctx))

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [_argument(p) for p in self.params if p.param_type_name == "argument"]
        needed = [
            f"{p.opts[0]} {p.metavar}"
            for p in self.params
            if p.required and p.param_type_name == "option"
        ]
        return [*arguments, *needed, "[FLAGS]"]

    def get_help(self, ctx: Any) -> str:
        return "\n".join(_page(self, ctx))


class Group(TyperGroup):
    def get_help_option(self, ctx: Any) -> Any:
        return spared_help(super().get_help_option(ctx))

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["COMMAND", "..."]

    def get_help(self, ctx: Any) -> str:
        return "\n".join(_page(self, ctx))
