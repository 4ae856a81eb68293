"""The inputs of a batch, from paths, patterns and lists."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from mws_cli.errors import InputError
from mws_cli.text.decoding import encoding_of
from mws_cli.text.limited import read_limited
from mws_cli.text.wording import brief
from mws_cli.volumes.paths import LONGEST_PATH, checked_path, format_of_name

MOST_INPUTS = 1_000_000
_LARGEST_LIST = 256 << 20
_WILDCARD = re.compile(r"[*?[]")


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
    if not path or os.path.lexists(path):
        return bool(path)
    for slash in re.finditer("(?<=[^/])/", path):
        if not os.path.isdir(start := path[: slash.start()]):  # noqa: PTH112 - Path's can raise
            return os.path.isfile(start)  # noqa: PTH113
    return False


def expand(given: Iterable[str]) -> list[str]:
    """Each input once, sorted, so that every task of an array sees the same list."""
    found: dict[str, str] = {}
    for item in map(checked_path, given):
        is_path = _exists(item) or not _WILDCARD.search(item)
        paths = [item] if is_path else list(islice(_matches(item), MOST_INPUTS + 1))
        if not paths:
            raise InputError(
                f"No file matches {brief(item, 300)}. Check the pattern and the current folder."
            )
        for path in paths:
            found.setdefault(os.path.abspath(path), path)  # noqa: PTH100 - links keep their names
        if len(found) > MOST_INPUTS:
            raise InputError(
                f"There are over {MOST_INPUTS:,} inputs, which is the limit. Split them."
            )
    if not found:
        raise InputError("There are no inputs. Give paths, quoted patterns, or --from-list FILE.")
    return [found[key] for key in sorted(found)]


def _matches(pattern: str) -> Iterator[str]:
    """A pattern's matches. What follows its last wildcard may be a name inside each container."""
    parts = Path(re.sub(r"(?<![^/])(\*\*/+)+", "**/", pattern)).parts  # Each one walks the tree.
    end = max(index for index, part in enumerate(parts, 1) if _WILDCARD.search(part))
    for match in glob.iglob(str(Path(*parts[:end])), recursive=True):  # noqa: PTH207
        path = Path(match, *parts[end:])
        if os.path.lexists(path) or any(format_of_name(part) for part in Path(match).parts):
            yield str(path)
