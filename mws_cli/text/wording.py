"""Counts, shapes and sizes as messages spell them."""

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
