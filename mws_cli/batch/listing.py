"""The inputs of a batch, from paths, patterns and lists."""

import glob
import os
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from mws_cli.errors import InputError
from mws_cli.text.decoding import encoding_of
from mws_cli.volumes.paths import format_of_name

_WILDCARD = re.compile(r"[*?[]")


def read_list(path: str) -> list[str]:
    """The paths in a text file, one a line, or in standard input if it is `-`."""
    try:
        data = sys.stdin.buffer.read() if path == "-" else Path(path).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read --from-list {path}: {error.strerror}.") from error
    try:
        text = data.decode(encoding_of(data), "surrogateescape")
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"--from-list {path} is not text. It needs one path on each line.")
    paths = []
    for number, line in enumerate(re.split(r"\r\n?|\n", text.rstrip("\x1a")), 1):
        found = _path_on_line(os.fsdecode(line.encode(errors="surrogateescape")))
        if found and re.search("[\udc80-\udcff]", line) and not _exists(found):
            raise InputError(
                f"Line {number} of {path} is not UTF-8, and names no file. Save the list as UTF-8."
            )
        paths.append(found)
    return list(filter(None, paths))


def _path_on_line(line: str) -> str:
    """A line without padding, quotes or a comment, unless a file has that very name."""
    if _exists(line):
        return line
    line = line.lstrip("\ufeff").strip()
    if quoted := re.fullmatch(r"""(["'])(.*)\1""", line):
        return quoted[2]
    return "" if line.startswith("#") else line


def _exists(path: str) -> bool:
    """Whether a path exists, or continues inside a file that does."""
    return bool(path) and (os.path.lexists(path) or any(map(os.path.isfile, Path(path).parents)))


def expand(given: Iterable[str]) -> list[str]:
    """Each input once, sorted, so that every task of an array sees the same list."""
    found: dict[str, str] = {}
    for item in map(os.path.expanduser, given):
        if not item:
            raise InputError("An input's path is empty. Is a shell variable unset?")
        paths = [item] if _exists(item) or not _WILDCARD.search(item) else list(_matches(item))
        if not paths:
            raise InputError(f"No file matches {item}. Check the pattern and the current folder.")
        for path in paths:
            found.setdefault(os.path.abspath(path), path)  # noqa: PTH100 - links keep their names
    if not found:
        raise InputError("There are no inputs. Give paths, quoted patterns, or --from-list FILE.")
    return [found[key] for key in sorted(found)]


def _matches(pattern: str) -> Iterator[str]:
    """A pattern's matches. What follows its last wildcard may be a name inside each container."""
    parts = Path(pattern).parts
    end = max(index for index, part in enumerate(parts, 1) if _WILDCARD.search(part))
    for match in glob.iglob(str(Path(*parts[:end])), recursive=True):  # noqa: PTH207
        path = Path(match, *parts[end:])
        if path.exists() or any(format_of_name(part) for part in Path(match).parts):
            yield str(path)
