"""Make results appear whole or not at all: build them out of sight, then rename."""

import hashlib
import os
import re
import secrets
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mws_cli.errors import RunError
from mws_cli.volumes.paths import PathLike, is_n5_root, is_zarr_container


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
    """A folder from which to rename to `target`: if possible, outside any Zarr or N5 group."""
    roots = [parent for parent in target.parents if is_zarr_container(parent) or is_n5_root(parent)]
    if not roots:
        return target.parent
    outside, near = roots[-1].parent, nearest_folder(target)
    if not roots[-1].exists():
        return outside
    same_disk = outside.stat().st_dev == near.stat().st_dev and not any(map(os.path.ismount, roots))
    return outside if same_disk and os.access(outside, os.W_OK | os.X_OK) else near


def short_hash(text: object) -> str:
    return hashlib.sha256(os.fsencode(str(text))).hexdigest()[:10]


def _this_machine() -> str:
    """Containers may share a host's name, but not its process IDs."""
    try:
        return short_hash((socket.gethostname(), Path("/proc/self/ns/pid").readlink()))
    except OSError:
        return short_hash(socket.gethostname())


def has_ended(owner: str) -> bool:
    """Whether a folder that `staged` named belongs to a process of this machine that is gone."""
    if found := re.match(rf"{_this_machine()}-(\d{{1,9}})-", owner):
        with suppress(PermissionError):
            try:
                os.kill(int(found[1]), 0)
            except ProcessLookupError:
                return True
    return False


def names_in(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208 - several times faster than Path objects
    except FileNotFoundError:
        return []


def _workshop(target: Path) -> Path:
    return hidden_place(target) / f".mws-partial-{short_hash((os.getuid(), target))}"


def remove_abandoned(target: Path) -> None:
    """Delete what killed runs on this machine had built for a target."""
    with suppress(OSError):
        _tidy(_workshop(target.resolve()))


def _tidy(workshop: Path) -> None:
    with suppress(OSError):
        for owner in filter(has_ended, names_in(workshop)):
            shutil.rmtree(workshop / owner, ignore_errors=True)
        workshop.rmdir()


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """A hidden, unused path at which to build `target`. Whatever stays there is deleted."""
    _tidy(workshop := _workshop(target.resolve()))
    folder = workshop / f"{_this_machine()}-{os.getpid()}-{secrets.token_hex(4)}"
    missing = [parent for parent in folder.parents[1:] if not parent.exists()]
    try:
        for attempt in reversed(range(100)):
            try:
                folder.mkdir(parents=True)
                break
            except (FileNotFoundError, FileExistsError):  # Another run tidied its parent away.
                if not attempt:
                    raise
        yield folder / "new"
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _tidy(workshop)
        with suppress(OSError):  # It fails, as it should, if anything was published there.
            for parent in missing:
                parent.rmdir()


def flush(file: Path) -> None:
    with file.open("rb") as stream:
        os.fsync(stream.fileno())  # Network file systems report a full disk only now.


def publish(built: Path, target: Path) -> None:
    """Put a file in place for which the last writer may win. Results take a `turn` instead."""
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    flush(built)
    built.replace(target)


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
