"""Open HDF5 files, and find those that a virtual dataset is made of."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mws_cli.errors import InputError, import_extra
from mws_cli.volumes.base import reading
from mws_cli.volumes.boxes import Box


def library() -> Any:
    return import_extra("h5py", "hdf5", "HDF5")


def open_file(file: Path) -> Any:
    # Locks fail on many shared file systems, and nothing here writes to a file in place.
    try:
        return library().File(file, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return library().File(file, "r")  # This process has it open already, with a lock.


@dataclass(frozen=True)
class Source:
    """A dataset that fills a box of a virtual one. `file` is None if it cannot be found."""

    box: Box
    name: str
    file: Path | None
    inner: str


def virtual_sources(dataset: Any) -> list[Source]:
    """The sources with plain names. Those of a growing dataset are patterns, and may be absent."""
    home, sources = Path(dataset.file.filename).absolute(), []
    for space, name, inner, _ in dataset.virtual_sources() if dataset.is_virtual else ():
        if "%b" not in name + inner:
            bounds = zip(*space.get_select_bounds(), strict=True)
            box = tuple(slice(first, last + 1) for first, last in bounds)
            name, inner = name.replace("%%", "%"), inner.replace("%%", "%")
            sources.append(
                Source(box, name, home if name == "." else _find(Path(name), home), inner)
            )
    return sources


def _find(name: Path, home: Path) -> Path | None:
    """Look where the HDF5 library does, in its order."""
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(home.parent))
    folders = [
        *map(Path, filter(None, prefixes.split(":"))),
        home.parent,
        Path(),
        home.resolve().parent,
    ]
    places = [Path(folder, name.name if name.is_absolute() else name) for folder in folders]
    return next((p.absolute() for p in [name] * name.is_absolute() + places if p.is_file()), None)


@contextmanager
def open_source(source: Source, owner: object) -> Iterator[Any]:
    """A source's dataset. The library reads a missing one as the fill value, without a word."""
    missing = InputError(
        f"{owner} is a virtual dataset, and its source {source.name}/{source.inner.lstrip('/')} is "
        "missing. Put it back, or leave that part out with --roi."
    )
    if source.file is None:
        raise missing
    with reading(source.file), open_file(source.file) as file:
        if file.get(source.inner) is None:
            raise missing
        yield file[source.inner]


def load_filters(dataset: Any, owner: object) -> list[int]:
    """A dataset's filters, once the library can undo them all."""
    properties = dataset.id.get_create_plist()
    filters = [properties.get_filter(i)[0] for i in range(properties.get_nfilters())]
    if not all(map(library().h5z.filter_avail, filters)):
        try:
            import hdf5plugin  # noqa: F401
        except ImportError:
            raise InputError(
                f"{owner} is compressed with a filter that h5py lacks. "
                "Install it with: pip install hdf5plugin"
            ) from None
    return filters


def check_source(source: Source, owner: object, depth: int = 8) -> None:
    """Refuse a source that is missing, or is itself made of one that is."""
    with open_source(source, owner) as dataset:
        load_filters(dataset, owner)
        for inner in virtual_sources(dataset) if depth else ():
            check_source(inner, owner, depth - 1)


def files_behind(dataset: Any, depth: int = 8) -> set[Path]:
    """The file that a link may have led to, any raw files, and the files of any sources."""
    home = Path(dataset.file.filename).absolute()
    prefix = os.environ.get("HDF5_EXTFILE_PREFIX", "").replace("${ORIGIN}", str(home.parent))
    files = {home, *(Path(prefix, name).absolute() for name, _, _ in dataset.external or ())}
    distinct = {(s.file, s.inner): s for s in virtual_sources(dataset) if s.file and depth}
    for source in distinct.values():
        with suppress(InputError), open_source(source, home) as inner:
            files |= files_behind(inner, depth - 1)
    return files
