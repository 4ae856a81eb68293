"""Counts, shapes and sizes as messages spell them."""

import reprlib
from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    """`1 segment`, or `1,200 segments`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def shown(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape))


def format_bytes(count: float) -> str:
    """A size for people, in powers of 1000."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} PB"


def brief(value: object, most: int = 80) -> str:
    """A user's text for a message, cut short if it is long."""
    text = (
        reprlib.repr(value) if isinstance(value, list | tuple) and len(value) > most else str(value)
    )
    return text if len(text) <= most else f"{text[:most]}..."
