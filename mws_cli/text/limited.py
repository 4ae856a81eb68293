"""Read a user's file, but never more of it than a stated limit."""

import gzip
import io
import os
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from mws_cli.errors import InputError
from mws_cli.text.wording import brief

_STEP = 1 << 20
_ARCHIVES = (b"PK\x03\x04", b"\x93NUMPY")


def read_limited(
    path: str | Path, limit: int, what: str, longest_line: int | None = None, unzip: bool = False
) -> bytes:
    """A whole file, or standard input for `-`. `what` is its kind, for messages.

    The limits are in bytes, and hold as it is read. NumPy's own formats have no lines.
    """
    name = "standard input" if path == "-" else brief(path, 300)
    too_large = InputError(
        f"{name} is over {limit >> 20:,} MiB, the limit for {what}. Check the path."
    )
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb") as file:
            if path != "-" and os.fstat(file.fileno()).st_size > limit:
                raise too_large
            data, line = io.BytesIO(), 0
            for block in _blocks(file, unzip):
                longest_line = (
                    None if not data.tell() and block.startswith(_ARCHIVES) else longest_line
                )
                if longest_line and (line := _open_line(block, line, longest_line)) > longest_line:
                    raise InputError(
                        f"{name} has a line of over {longest_line:,} bytes, which is the "
                        f"limit for {what}. Check the path."
                    )
                if data.tell() + len(block) > limit:
                    raise too_large
                data.write(block)
            return data.getvalue()
    except gzip.BadGzipFile:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from error


def _blocks(file: Any, unzip: bool) -> Iterator[bytes]:
    if unzip and file.peek(2).startswith(b"\x1f\x8b"):
        file = gzip.GzipFile(fileobj=file)
    return iter(partial(file.read, _STEP), b"")


def _open_line(block: bytes, begun: int, longest: int) -> int:
    """The length of the block's unfinished last line, or more than `longest` if any line is."""
    start = -begun
    while True:
        window = max(start, 0), start + longest + 1
        end = max(block.rfind(b"\n", *window), block.rfind(b"\r", *window))
        if end < 0:
            return len(block) - start
        start = end + 1
