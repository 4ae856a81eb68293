"""The inputs of a batch, from paths, patterns, folders and lists."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from mws_cli.errors import InputError
from mws_cli.inputs.alignment import open_inputs
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import Options
from mws_cli.text.decoding import encoding_of
from mws_cli.text.limited import read_limited
from mws_cli.text.shell import command_line
from mws_cli.volumes import open_volume
from mws_cli.volumes.listing import MOST_INPUTS, expand, is_path, is_stack, volumes_in
from mws_cli.volumes.paths import LONGEST_PATH, checked_path, format_of_name

_LARGEST_LIST = 256 << 20
_SECTIONS_COMPARED = 16


def list_inputs(given: Iterable[str], options: Options) -> list[str]:
    """Each input once, sorted. A folder that is no volume stands for the volumes in it."""
    if not (paths := expand(given)):
        raise InputError("There are no inputs. Give paths, quoted patterns, or --from-list FILE.")
    return expand(found for path in paths for found in _inputs_at(path, options))


def _inputs_at(path: str, options: Options) -> list[str]:
    if not (inside := volumes_in(path)):
        return [path]
    if not (tiffs := _tiffs(inside)):
        return [path] if _opens(path, options) else inside
    if not is_stack(path, _SECTIONS_COMPARED):
        return inside
    with open_volume(path) as stack, open_volume(tiffs[0]) as first:
        seems_one = stack.geometry.doubt is None and first.offsets is None
    return [path] if seems_one or _opens(path, options) else inside


def _tiffs(paths: list[str]) -> list[str]:
    return [path for path in paths if format_of_name(path) == "tiff"]


def _opens(path: str, options: Options) -> bool:
    try:
        with open_inputs(Request(path, options=options)):
            return True
    except InputError:
        return False


def folder_hint(path: str) -> str:
    """For an input that failed: how to run its files one by one, if it is a folder of them."""
    if not is_stack(path, 1):
        return ""
    tiffs = _tiffs(volumes_in(path))
    pattern = command_line(Path(glob.escape(path), f"*{Path(tiffs[0]).suffix}"))
    return f" (Its files were read as sections. If they are separate images, give {pattern})"


def read_list(path: str) -> list[str]:
    """The paths in a text file, one a line, or in standard input if it is `-`."""
    data = read_limited(
        checked_path(path), _LARGEST_LIST, "--from-list", 4 * LONGEST_PATH
    )  # as in UTF-32
    try:
        text = data.decode(encoding_of(data), "surrogateescape")
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"--from-list {path} is not text. It needs one path on each line.")
    paths = []
    lines = re.split(r"\r\n?|\n", text.rstrip("\x1a\r\n"), maxsplit=MOST_INPUTS)
    if len(lines) > MOST_INPUTS:
        raise InputError(f"{path} has over {MOST_INPUTS:,} lines, which is the limit. Split it.")
    for number, line in enumerate(lines, 1):
        found = _path_on_line(os.fsdecode(line.encode(errors="surrogateescape")))
        if found and re.search("[\udc80-\udcff]", line) and not is_path(found):
            raise InputError(
                f"Line {number} of {path} is not UTF-8, and names no file. Save the list as UTF-8."
            )
        paths.append(found)
    return list(filter(None, paths))


def _path_on_line(line: str) -> str:
    """A line without padding, quotes or a comment, unless a file has that very name."""
    if is_path(line):
        return line
    line = line.lstrip("\ufeff").strip()
    if quoted := re.fullmatch(r"""(["'])(.*)\1""", line):
        return quoted[2]
    return "" if line.startswith("#") else line
