"""The volumes that a pattern or a folder stands for."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from mws_cli.errors import InputError
from mws_cli.text.addresses import is_address
from mws_cli.text.wording import brief
from mws_cli.volumes.base import reading
from mws_cli.volumes.opening import open_volume
from mws_cli.volumes.paths import checked_path, format_of_name, is_zarr_container

MOST_INPUTS = 1_000_000
_WILDCARD = re.compile(r"[*?[]")
_ONLY_READ = (".png", ".n5", ".zarr.zip")


def is_path(path: str) -> bool:
    """Whether a path exists, or continues inside a file that does."""
    if not path or os.path.lexists(path):
        return bool(path)
    for slash in re.finditer("(?<=[^/])/", path):
        if not os.path.isdir(start := path[: slash.start()]):  # noqa: PTH112 - Path's can raise
            return os.path.isfile(start)  # noqa: PTH113
    return False


def is_pattern(path: str) -> bool:
    return bool(_WILDCARD.search(path)) and not (is_address(path) or is_path(path))


def expand(given: Iterable[str]) -> list[str]:
    """Each input once, sorted, so that every task of an array sees the same list."""
    found: dict[str, str] = {}
    for item in map(checked_path, given):
        paths = list(islice(_matches(item), MOST_INPUTS + 1)) if is_pattern(item) else [item]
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
    return [found[key] for key in sorted(found)]


def _matches(pattern: str) -> Iterator[str]:
    """A pattern's matches. What follows its last wildcard may be a name inside each container."""
    parts = Path(re.sub(r"(?<![^/])(\*\*/+)+", "**/", pattern)).parts  # Each one walks the tree.
    end = max(index for index, part in enumerate(parts, 1) if _WILDCARD.search(part))
    for match in glob.iglob(str(Path(*parts[:end])), recursive=True):  # noqa: PTH207
        path = Path(match, *parts[end:])
        if os.path.lexists(path) or any(format_of_name(part) for part in Path(match).parts):
            yield str(path)


def volumes_in(path: str) -> list[str]:
    """What is named like a volume in a plain folder. Any other path holds none."""
    folder = Path(checked_path(path))
    if not os.path.isdir(folder) or is_zarr_container(folder):  # noqa: PTH112 - Path's can raise
        return []
    with reading(folder):
        names = [entry.name for entry in folder.iterdir() if not entry.name.startswith(".")]
    known = (name for name in names if format_of_name(name) or name.lower().endswith(_ONLY_READ))
    return expand(str(folder / name) for name in known)


def listed(path: str) -> list[str]:
    """A pattern's matches, the volumes in a folder, or else the path itself."""
    return expand([path]) if is_pattern(checked_path(path)) else volumes_in(path) or [path]


def is_stack(folder: str, most: int = MOST_INPUTS) -> bool:
    """Whether a folder opens as sections, and a sample of `most` has one shape and type."""
    kinds = set()
    try:
        files = [file for file in volumes_in(folder) if format_of_name(file) == "tiff"]
        if not files:
            return False
        open_volume(folder).close()
        for file in files[:: -(-len(files) // most)]:
            with open_volume(file) as section:
                kinds.add((section.shape, section.dtype))
    except InputError:
        return False
    return len(kinds) == 1
