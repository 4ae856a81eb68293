"""The segmentation options as a user gives them, and parsers for their text. No NumPy here."""

import math
import numbers
import re
from dataclasses import dataclass
from typing import Any

from mws_cli.errors import InputError


@dataclass(frozen=True)
class Options:
    """One field a flag. Lists and ranges may be text, as typed, or Python values.

    Nothing is checked until `core.validation.resolve` meets the array and makes `Parameters`.
    """

    offsets: Any = None
    values: str | None = None
    attractive: int | None = None
    bias: Any = None
    strides: Any = None
    random_strides: bool = False
    random_seed: int = 0
    noise: float = 0.0
    channels: Any = None
    axes: str | None = None
    roi: Any = None
    mask_threshold: float | None = None
    per_slice: bool = False
    min_size: int = 0
    small: str = "merge"
    dtype: Any = None


def _items(value: Any) -> list[Any]:
    if isinstance(value, str):
        return re.split(r"\s*,\s*|\s+", value.replace("−", "-").strip("()[] "))
    try:
        return list(value)
    except TypeError:
        return [value]


def whole_number(value: Any) -> int:
    """An integer from text or from a whole number of any type. Raises ValueError otherwise."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, str | numbers.Real) and float(value).is_integer():
        return int(float(value))
    raise ValueError(f"{value!r} is not a whole number")


def parse_integers(value: Any, flag: str, least: int = 1) -> tuple[int, ...]:
    """Read `1,2,2`, or a sequence, as integers of at least `least`."""
    try:
        found = tuple(whole_number(item) for item in _items(value))
    except ValueError:
        found = ()
    if not found:
        raise InputError(f"{flag} takes whole numbers, one an axis, as in 1,2,2. Got: {value}")
    if min(found) < least:
        raise InputError(f"{flag} must be at least {least} on every axis. Got: {value}")
    return found


def parse_floats(value: Any, flag: str) -> tuple[float, ...]:
    """Read `-0.4,-0.7`, a number or a sequence as finite numbers."""
    try:
        found = tuple(float(item) for item in _items(value))
    except (TypeError, ValueError):
        found = ()
    if not found or not all(map(math.isfinite, found)):
        raise InputError(f"{flag} takes finite numbers, with commas between them. Got: {value}")
    return found


def parse_range(value: Any, size: int, flag: str, what: str) -> slice:
    """Read `A:B`, a pair or a slice as a non-empty part of `size` items.

    As in Python, B is left out, either end may be missing, and negative ones count from the end.
    """
    try:
        if isinstance(value, slice | range) and value.step in (None, 1):
            ends: list[Any] = [value.start, value.stop]
        else:
            ends = value.split(":") if isinstance(value, str) else list(value)
        start, stop = (
            None if str(end).strip() in ("", "None") else whole_number(end) for end in ends
        )
    except (TypeError, ValueError):
        raise InputError(f"{flag} takes ranges such as 0:12. Got: {value}") from None
    start = 0 if start is None else start + size * (start < 0)
    stop = size if stop is None else stop + size * (stop < 0)
    if not 0 <= start < stop <= size:
        raise InputError(f"{flag} {value} is not a non-empty part of {what}. Stay within 0:{size}.")
    return slice(start, stop)


def parse_roi(value: Any, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """Read `Z0:Z1,Y0:Y1,X0:X1`, or a sequence of ranges. None is the whole shape."""
    if value is None:
        return tuple(slice(0, size) for size in shape)
    parts = value.strip("[]() ").split(",") if isinstance(value, str) else _items(value)
    axes = "zyx"[3 - len(shape) :]
    if len(parts) != len(shape):
        example = ",".join(f"0:{size}" for size in shape)
        raise InputError(
            f"--roi needs a range for each of {', '.join(axes)}, as in {example}. Got: {value}"
        )
    return tuple(
        parse_range(part, size, "--roi", f"axis {axis}")
        for part, size, axis in zip(parts, shape, axes, strict=True)
    )
