"""Make results appear whole or not at all: build them out of sight, then rename."""

import ctypes
import hashlib
import os
import re
import shutil
import signal
import socket
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mws_cli.errors import RunError
from mws_cli.volumes.paths import PathLike, is_zarr_container

_AT_CWD, _RENAME_EXCHANGE = -100, 2


@contextmanager
def writing(name: object) -> Iterator[None]:
    """Turn a full disk, or any other failure to write, into a sentence."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise RunError(
            f"Could not write {name}: {reason}. Any earlier output is unchanged. "
            "Check the free space, quota and permissions there."
        ) from error


def nearest_folder(target: Path) -> Path:
    """The innermost of a path's parents that exists."""
    return next(parent for parent in target.parents if parent.exists())


def hidden_place(target: Path) -> Path:
    """A folder from which to rename to `target`: if possible, outside any Zarr hierarchy."""
    near = nearest_folder(target)
    roots = [parent for parent in (near, *near.parents) if is_zarr_container(parent)]
    if not roots or any(map(os.path.ismount, roots)):
        return near
    outside = roots[-1].parent
    same_disk = outside.stat().st_dev == near.stat().st_dev
    return outside if same_disk and os.access(outside, os.W_OK | os.X_OK) else near


def short_hash(text: object) -> str:
    return hashlib.sha256(os.fsencode(str(text))).hexdigest()[:10]


def _remove_abandoned(place: Path, prefix: str) -> None:
    """Delete what killed runs on this machine left of the same target."""
    for folder in place.glob(f"{prefix}*"):
        if owner := re.match(r"\d+", folder.name[len(prefix) :]):
            try:
                os.kill(int(owner[0]), 0)
            except ProcessLookupError:
                if not (folder / "old").exists():  # That would be an earlier result.
                    shutil.rmtree(folder, ignore_errors=True)
            except OSError:
                continue


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """A hidden, unused path at which to build `target`. Whatever stays there is deleted."""
    target = target.resolve()
    place = hidden_place(target)
    prefix = f".mws-partial-{short_hash((socket.gethostname(), target))}-"
    _remove_abandoned(place, prefix)
    folder = Path(tempfile.mkdtemp(prefix=f"{prefix}{os.getpid()}-", dir=place))
    try:
        yield folder / "new"
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two paths in one step, where the system and the file system can."""
    libc, one, other = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    if hasattr(libc, "renameat2"):
        return libc.renameat2(_AT_CWD, one, _AT_CWD, other, _RENAME_EXCHANGE) == 0
    return hasattr(libc, "renamex_np") and libc.renamex_np(one, other, _RENAME_EXCHANGE) == 0


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold back Python's signal handlers, which run in the main thread only."""
    caught: list[int] = []
    held: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():
        handled = [n for n in signal.valid_signals() if callable(signal.getsignal(n))]
        held = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in handled}
    try:
        yield
    finally:
        for number, handler in held.items():
            signal.signal(number, handler)
        for number in caught:
            signal.raise_signal(number)


def publish(built: Path, target: Path) -> None:
    """Move a finished file or folder into place. An earlier folder ends up beside `built`."""
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    if built.is_file():
        with built.open("rb") as stream:
            os.fsync(stream.fileno())  # Network file systems report a full disk only now.
    if built.is_file() or not target.exists():
        built.replace(target)
    elif not _exchange(built, target):
        with _signals_deferred():
            old = target.rename(built.with_name("old"))
            try:
                built.rename(target)
            except OSError:
                with suppress(OSError):
                    old.rename(target)
                raise


def write_file(path: PathLike, data: bytes) -> None:
    """Write a small file, such as a report or a picture, whole or not at all."""
    target = Path(path)
    with writing(target):
        if target.exists() and not target.is_file():  # A pipe or a device cannot be replaced.
            target.write_bytes(data)
            return
        with staged(target) as built:
            built.write_bytes(data)
            publish(built, target)
