"""Hand the address to its owner only: others can read command lines, and many a log file."""

import html
import os
import stat
import sys
import tempfile
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mws_cli.errors import InputError

_OTHERS = stat.S_IRWXG | stat.S_IRWXO


def make_output_private() -> bool:
    """If standard output is a file that others may read, end that, and return True."""
    try:
        mode = os.fstat(descriptor := sys.stdout.fileno()).st_mode
    except OSError:  # It is not a file at all.
        return False
    if not (stat.S_ISREG(mode) and mode & _OTHERS):
        return False
    try:
        os.fchmod(descriptor, stat.S_IMODE(mode) & ~_OTHERS)
        if not os.fstat(descriptor).st_mode & _OTHERS:  # Some file systems only pretend.
            return True
    except OSError:
        pass
    raise InputError(
        "Standard output is a file that other users can read, and the address is secret. Send it "
        "to a terminal, or to a file that only you can read."
    )


def has_screen() -> bool:
    """Without one, Python would start a text browser in this terminal."""
    return sys.platform == "darwin" or any(
        os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    )


@contextmanager
def browser_at(address: str) -> Iterator[None]:
    """Start the browser on a private page that leads on to the address."""
    with tempfile.TemporaryDirectory(prefix="mws-view-") as folder:
        page = Path(folder, "open.html")
        page.touch(0o600)
        page.write_text(
            '<!doctype html><meta charset="utf-8"><title>mws view</title>'
            f'<meta http-equiv="refresh" content="0; url={html.escape(address)}">'
        )
        # Python waits for some browsers to end.
        threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()
        yield
