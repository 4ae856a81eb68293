"""Let one process at a time change a path, on any number of machines, without file locks.

It rests on two facts that hold on NFS and Lustre too: a rename is atomic, and renaming a folder
onto one that is not empty fails. A process takes its turn by renaming a folder, with a desk of its
own inside, to an agreed name. It changes the target only by renames to and from that desk. So a
turn that seems abandoned can be ended safely by taking the desk away: an owner that was merely slow
finds its renames failing, and reports that.
"""

import ctypes
import errno
import os
import secrets
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mws_cli.volumes.saving.staging import (
    flush,
    has_ended,
    names_in,
    remove_abandoned,
    short_hash,
    staged,
)

PATIENCE_SECONDS = 60  # How long a turn of another machine may show no progress.

_AT_CWD, _RENAME_EXCHANGE = -100, 2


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


def _place(target: Path) -> Path:
    return target.with_name(f".mws-turn-{short_hash(target.name)}")


@dataclass(frozen=True)
class Turn:
    """The right to change `target`. What is built at `self.new` shows others that it goes on."""

    target: Path
    desk: Path

    @property
    def new(self) -> Path:
        return self.desk / "new"

    def publish(self, built: Path | None = None) -> None:
        """Replace the target by a file or a folder: `built`, or else `self.new`."""
        if built:
            built.rename(self.new)
        if self.new.is_file():
            flush(self.new)
        if self.new.is_file() or not self.target.exists():
            self.new.replace(self.target)
        elif not _exchange(self.new, self.target):
            self.replace_folder(self.new)

    def replace_folder(self, built: Path) -> None:
        """In two renames. After a kill between them, the next turn puts the earlier one back."""
        with _signals_deferred():
            if self.target.exists():
                self.target.rename(self.desk / "old")
            built.rename(self.target)

    def end(self, bin_: Path) -> None:
        with suppress(OSError):  # It fails unless the target is gone.
            (self.desk / "old").rename(self.target)
        if self.target.exists() or not (self.desk / "old").exists():
            with suppress(FileNotFoundError):
                self.desk.rename(bin_ / secrets.token_hex(4))
        with suppress(OSError):
            self.desk.parent.rmdir()


def _activity(place: Path) -> list[object]:
    with suppress(OSError):
        return [(path, path.stat().st_size) for path in sorted(place.glob("*/*"))] + [
            *names_in(place)
        ]
    return []


@contextmanager
def turn(target: Path) -> Iterator[Turn]:
    """Wait until no other process is changing a path."""
    target = target.resolve()
    place = _place(target)
    with staged(target) as claim:
        own = claim.parent
        (claim / own.name).mkdir(parents=True)
        target.parent.mkdir(parents=True, exist_ok=True)
        mine, seen, since, pause = (
            Turn(target, place / own.name),
            _activity(place),
            time.monotonic(),
            0.002,
        )
        try:
            while not _take(claim, mine):
                if (activity := _activity(place)) != seen:
                    seen, since = activity, time.monotonic()
                for owner in names_in(place):
                    if has_ended(owner) or (
                        owner in seen and time.monotonic() - since > PATIENCE_SECONDS
                    ):
                        Turn(target, place / owner).end(own)
                time.sleep(pause := min(1.5 * pause, 0.5))
            yield mine
        finally:
            mine.end(own)


def _take(claim: Path, mine: Turn) -> bool:
    try:
        claim.rename(mine.desk.parent)
    except OSError as error:
        if error.errno not in (errno.ENOTEMPTY, errno.EEXIST, errno.ENOENT, errno.ESTALE):
            raise
        if not claim.exists() and not mine.desk.exists():
            raise
    return mine.desk.exists()  # NFS may report a rename that it repeated as failed.


def recover(target: Path) -> None:
    """Clear up after killed runs, and put back an earlier result that one had moved."""
    remove_abandoned(target)
    with suppress(OSError):
        if _place(target.resolve()).exists():
            with turn(target):
                pass
