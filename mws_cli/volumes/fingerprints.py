"""Telling whether files have changed, without reading them."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Fingerprint:
    digest: str
    files: int


def fingerprint(paths: Iterable[Path]) -> Fingerprint:
    """Hash the name, size and modification time of every file at or under the paths.

    The order of a listing differs between machines, so the files' hashes are added up.
    """
    total = files = 0
    for position, path in enumerate(paths):
        for name, status in _files(str(path), str(position)):
            total += int(digest([name, status.st_size, status.st_mtime_ns]), 16)
            files += 1
    return Fingerprint(f"{total % 2**128:032x}", files)


def digest(value: object) -> str:
    """128 bits that stand for a JSON value."""
    text = json.dumps(value, sort_keys=True, default=str)
    return hashlib.blake2b(text.encode(), digest_size=16).hexdigest()


def _files(path: str, name: str) -> Iterator[tuple[str, os.stat_result]]:
    try:
        entries = os.scandir(path)
    except NotADirectoryError:
        yield name, Path(path).stat()
        return
    with entries:
        for entry in entries:
            if entry.name == ".DS_Store":  # written by a mere look at the folder
                continue
            if entry.is_dir():
                yield from _files(entry.path, f"{name}/{entry.name}")
            else:
                yield f"{name}/{entry.name}", entry.stat()
