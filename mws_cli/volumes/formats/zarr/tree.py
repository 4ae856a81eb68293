"""The files of a hierarchy in a folder or a zip, and its Zarr metadata without importing zarr."""

import json
import os
import posixpath
import secrets
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from mws_cli.errors import InputError
from mws_cli.text.limited import read_limited
from mws_cli.volumes.base import damaged
from mws_cli.volumes.paths import ZARR_MARKERS
from mws_cli.volumes.pieces import for_each

Item = TypeVar("Item")
Result = TypeVar("Result")

_DEEPEST_PLAIN_FOLDER = 2
_LARGEST_DOCUMENT = 256 << 20


class Refused(InputError):
    """The server denied access."""


class Tree:
    """A folder's hierarchy. Names are relative to the folder, and may climb out with `..`."""

    requests = 1  # How many files are best asked for at once.

    def __init__(self, root: Path) -> None:
        self.root = root

    def name_of(self, name: str) -> str:
        """A file's name in messages."""
        return str(self.root / name)

    def read(self, name: str, part: slice | None = None) -> bytes | None:
        """A file or a part of it, or None if it is absent."""
        try:  # With small chunks, pathlib and a buffer would take a tenth of the time.
            with open(os.path.join(self.root, name), "rb", -1 if part else 0) as file:  # noqa: PTH118, PTH123
                return _part_of(file, file.seek(0, os.SEEK_END), part) if part else file.read()
        except FileNotFoundError:
            return None

    def write(self, name: str, data: bytes | None) -> None:
        """A file appears whole or not at all. None deletes it."""
        file = self.root / name
        if data is None:
            return file.unlink(missing_ok=True)
        file.parent.mkdir(parents=True, exist_ok=True)
        partial = file.with_name(f"{file.name}.{secrets.token_hex(8)}.partial")
        try:
            partial.write_bytes(data)
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """The results of work that waits for files, done side by side where that helps."""
        results: list[Any] = [None] * len(items)
        places = range(len(items))
        for_each(lambda at: results.__setitem__(at, work(items[at])), places, self.requests)
        return results

    def close(self) -> None:
        """No file stays open."""

    def _bytes(self, name: str) -> bytes | None:
        file = self.root / name
        return read_limited(file, _LARGEST_DOCUMENT, "Zarr metadata") if file.is_file() else None

    def children(self, node: str) -> list[str]:
        with os.scandir(self.root / node) as entries:
            return sorted(e.name for e in entries if e.is_dir() and not e.name.startswith("."))

    def entries(self, node: str) -> list[str]:
        """The names of the files and folders in a node."""
        folder = self.root / node
        return sorted(entry.name for entry in folder.iterdir()) if folder.is_dir() else []

    def files(self, node: str) -> Iterator[str] | None:
        """Every file below a node, by its name from there. None where nothing can be listed."""
        return self._walk(node)

    def _walk(self, node: str) -> Iterator[str]:
        for folder, _, names in os.walk(self.root / node, followlinks=True):
            inner = os.path.relpath(folder, self.root / node)
            yield from names if inner == "." else (f"{inner}/{name}" for name in names)

    def holds(self, name: str) -> bool:
        return (self.root / name).is_file()

    def text(self, node: str, name: str) -> bytes:
        """A metadata file as it is, or nothing."""
        return self._bytes(posixpath.join(node, name)) or b""

    def document(self, node: str, name: str) -> dict[str, Any] | None:
        path = posixpath.join(node, name)
        data = self._bytes(path)
        try:
            return None if data is None else dict(json.loads(data))
        except (ValueError, TypeError, RecursionError) as error:
            raise damaged(self.name_of(path), f"it is not a JSON object ({error})") from error

    def version(self, node: str = "") -> int | None:
        """A node's Zarr format, or None if it is no node."""
        found = [m for m in ZARR_MARKERS if self._bytes(posixpath.join(node, m)) is not None]
        return None if not found else 3 if found[0] == "zarr.json" else 2

    def array_document(self, node: str = "") -> dict[str, Any]:
        return self.document(node, "zarr.json") or self.document(node, ".zarray") or {}

    def is_array(self, node: str = "") -> bool:
        if document := self.document(node, "zarr.json"):
            return document.get("node_type") == "array"
        return self.document(node, ".zarray") is not None

    def attributes(self, node: str = "") -> dict[str, Any]:
        if document := self.document(node, "zarr.json"):
            return document.get("attributes") or {}
        return self.document(node, ".zattrs") or {}

    def multiscale(self, node: str = "") -> dict[str, Any] | None:
        """A group's OME-Zarr image description, if it has one."""
        attributes = self.attributes(node)
        found = attributes.get("ome", attributes)
        scales = found.get("multiscales") if isinstance(found, dict) else None
        return (
            scales[0] if isinstance(scales, list) and scales and "datasets" in scales[0] else None
        )

    def arrays(self, node: str = "", plain: int = 0) -> Iterator[str]:
        """The arrays at or below a node. An OME-Zarr image counts as its full resolution."""
        if self.is_array(node):
            yield node
        elif scale := self.multiscale(node):
            yield posixpath.join(node, scale["datasets"][0]["path"])
        elif (plain := 0 if self.version(node) else plain + 1) <= _DEEPEST_PLAIN_FOLDER:
            for child in self.children(node):
                yield from self.arrays(posixpath.join(node, child), plain)


def _part_of(file: Any, size: int, part: slice) -> bytes:
    span = range(size)[part]
    file.seek(span.start)
    return file.read(len(span))


class ZipTree(Tree):
    """A zip's hierarchy."""

    def __init__(self, root: Path) -> None:
        super().__init__(root)
        self._archive = archive = zipfile.ZipFile(root)
        self._names, wanted = set(archive.namelist()), (*ZARR_MARKERS, ".zattrs")
        self._files = {n: archive.read(n) for n in self._names if posixpath.basename(n) in wanted}

    def read(self, name: str, part: slice | None = None) -> bytes | None:
        if name not in self._names:
            return None
        with self._archive.open(name) as file:
            size = self._archive.getinfo(name).file_size
            return _part_of(file, size, part) if part else file.read()

    def close(self) -> None:
        self._archive.close()

    def _bytes(self, name: str) -> bytes | None:
        return self._files.get(posixpath.normpath(name))

    def children(self, node: str) -> list[str]:
        prefix = f"{node}/" if node else ""
        below = (name[len(prefix) :] for name in self._files if name.startswith(prefix))
        return sorted({name.split("/")[0] for name in below if "/" in name})

    def files(self, node: str) -> Iterator[str]:
        prefix = f"{node}/" if node else ""
        return (name[len(prefix) :] for name in self._names if name.startswith(prefix))

    def holds(self, name: str) -> bool:
        return name in self._names
