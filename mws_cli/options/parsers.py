"""Parsers for a flag's text, or for the same as Python values. Each accepts its own result."""

import math
import numbers
import re
from contextlib import suppress
from itertools import islice
from typing import Any

from mws_cli.errors import InputError
from mws_cli.text.wording import brief

LONGEST_TEXT = 100_000
_MOST_ITEMS = 1024


def _items(value: Any) -> list[Any]:
    """A list's items, or none if there are too many."""
    if isinstance(value, str):
        parts = value[:LONGEST_TEXT].replace("−", "-").strip("()[] ").split(",")
        value = [word for part in parts for word in part.split() or [""]] * (
            len(value) <= LONGEST_TEXT
        )
    try:
        items = list(islice(value, _MOST_ITEMS + 1))
    except TypeError:
        return [value]
    return items if len(items) <= _MOST_ITEMS else []


def whole_number(value: Any) -> int:
    """An integer from text or from a whole number of any type. Raises ValueError otherwise."""
    if isinstance(value, str | numbers.Integral) and not isinstance(value, bool):
        with suppress(ValueError):
            return int(value)
    if isinstance(value, str | numbers.Real) and float(value).is_integer():
        return int(float(value))
    raise ValueError(f"{brief(value)} is not a whole number")


def parse_count(value: Any, flag: str, most: int = 2**63 - 1) -> int:
    with suppress(ValueError):
        if 0 <= (number := whole_number(value)) <= most:
            return number
    raise InputError(f"{flag} is a whole number from 0 to {most:,}. Got: {brief(value)}")


def parse_number(value: Any, flag: str, least: float = -math.inf, most: float = math.inf) -> float:
    number, *others = parse_floats(value, flag)
    if others or not least <= number <= most:
        bound = f" of at least {least:g}" * math.isfinite(least)
        bound += f" and at most {most:g}" * math.isfinite(most)
        raise InputError(f"{flag} takes one number{bound}. Got: {brief(value)}")
    return number


def parse_threshold(value: Any, flag: str) -> float | str:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    try:
        return parse_number(value, flag)
    except InputError:
        raise InputError(f"{flag} takes one number, or auto. Got: {brief(value)}") from None


def parse_interval(value: Any, flag: str) -> tuple[float, ...]:
    if len(ends := parse_floats(value, flag)) != 2 or not 1e-30 < ends[1] - ends[0] < 1e30:
        raise InputError(f"{flag} takes a low and a high value, as in 0,4095. Got: {brief(value)}")
    return ends


def parse_spacing(value: Any, flag: str) -> tuple[float, ...]:
    if len(sides := parse_floats(value, flag)) not in (2, 3) or min(sides) < 0 or not any(sides):
        raise InputError(
            f"{flag} takes a length for each axis, as in 2,1,1, or 0,1,1 for separate sections. "
            f"Got: {brief(value)}"
        )
    return sides


def parse_choice(value: Any, flag: str, allowed: tuple[str, ...]) -> str:
    """One of the allowed words. Empty text is the first."""
    if not isinstance(value, str) or value not in (*allowed, ""):
        raise InputError(f"{flag} is one of {', '.join(allowed)}. Got: {brief(value)}")
    return value or allowed[0]


def parse_switch(value: Any, flag: str) -> bool:
    if isinstance(value, str) and value.lower() in ("false", "no", "0"):
        return False
    return bool(value)


def parse_integer_type(value: Any, flag: str) -> str:
    import numpy as np

    with suppress(TypeError, ValueError, SyntaxError):
        is_name = not isinstance(value, str) or re.fullmatch(r"[<>=|]?[A-Za-z]\w{0,20}", value)
        if is_name and np.dtype(value).kind in "iu":
            return str(np.dtype(value).name)
    raise InputError(
        f"{flag} is an integer type, such as uint16, uint32 or uint64. Got: {brief(value)}"
    )


def parse_strides(value: Any, flag: str) -> tuple[int, ...]:
    if max(strides := parse_integers(value, flag)) >= 2**31:
        raise InputError(f"{flag} must be under 2³¹ on every axis. Got: {brief(value)}")
    return strides


def parse_integers(value: Any, flag: str, least: int = 1) -> tuple[int, ...]:
    """Read `1,2,2`, or a sequence, as integers of at least `least`."""
    try:
        found = tuple(whole_number(item) for item in _items(value))
    except ValueError:
        found = ()
    if not found:
        raise InputError(
            f"{flag} takes whole numbers, one an axis, as in 1,2,2. Got: {brief(value)}"
        )
    if min(found) < least:
        raise InputError(f"{flag} must be at least {least} on every axis. Got: {brief(value)}")
    return found


def parse_floats(value: Any, flag: str) -> tuple[float, ...]:
    """Read `-0.4,-0.7`, a number or a sequence as finite numbers."""
    try:
        found = tuple(math.nan if item is True else float(item) for item in _items(value))
    except (TypeError, ValueError, OverflowError):
        found = ()
    if not found or not all(map(math.isfinite, found)):
        raise InputError(
            f"{flag} takes finite numbers, with commas between them. Got: {brief(value)}"
        )
    return found


def parse_range(value: Any, size: int, flag: str, what: str) -> slice:
    """Read `A:B`, a pair or a slice as a non-empty part of `size` items.

    As in Python, B is left out, either end may be missing, and negative ones count from the end.
    """
    try:
        if isinstance(value, slice | range) and value.step in (None, 1):
            ends: list[Any] = [value.start, value.stop]
        else:
            ends = value.split(":") if isinstance(value, str) else _items(value)
        start, stop = (
            None if str(end).strip() in ("", "None") else whole_number(end) for end in ends
        )
    except (TypeError, ValueError):
        raise InputError(f"{flag} takes ranges such as 0:12. Got: {brief(value)}") from None
    start = 0 if start is None else start + size * (start < 0)
    stop = size if stop is None else stop + size * (stop < 0)
    if not 0 <= start < stop <= size:
        raise InputError(
            f"{flag} {brief(value)} is not a non-empty part of {what}. Stay within 0:{size}."
        )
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
            f"--roi needs a range for each of {', '.join(axes)}, as in {example}. Got: "
            f"{brief(value)}"
        )
    return tuple(
        parse_range(part, size, "--roi", f"axis {axis}")
        for part, size, axis in zip(parts, shape, axes, strict=True)
    )
