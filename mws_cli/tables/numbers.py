"""Node IDs and weights as spreadsheets and scripts write them. A doubtful one is a ValueError."""

import math
import re
import unicodedata
from decimal import Decimal

from mws_cli.text.wording import brief

_NUMBER = re.compile(
    r"[+-]?(?:(?:\d++[.,]?\d*+|[.,]\d++)(?:e[+-]?\d{1,4})?|inf|infinity|nan)", re.I
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_DASHES = dict.fromkeys(map(ord, "−–"), "-")


def tidy(field: str) -> str:
    """A field without padding, quotes and typographic variants."""
    if not field.isascii() or "\x1a" in field:
        field = unicodedata.normalize("NFKC", field).translate(_INVISIBLE | _DASHES)
    return field.strip().removeprefix("=").strip("\"'").strip()


def is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field))


def node_id(field: str) -> int:
    value = int(field) if field.isdecimal() and len(field) <= 40 else _written_as_float(field)
    if not -(2**63) <= value < 2**64:
        raise ValueError(f"the node ID {brief(field)} does not fit in 64 bits. Renumber the nodes")
    return int(value)


def _written_as_float(field: str) -> Decimal:
    value = Decimal(field.replace(",", ".") if is_number(field) else "nan")
    if not value.is_finite() or value != value.to_integral_value() or _THOUSANDS.fullmatch(field):
        raise ValueError(
            f"{brief(field)!r} is not a node ID. Write IDs as whole numbers, without thousands "
            "separators"
        )
    lacks_digits = int(value.as_tuple().exponent) > 0
    if lacks_digits or (not field.lstrip("+-").isdecimal() and value.copy_abs() >= 2**53):
        raise ValueError(
            f"the node ID {brief(field)} has been rounded. Save IDs with all their digits"
        )
    return value


class Weights:
    """Parses the weights of one file, which must agree on their decimal mark."""

    def __init__(self, noun: str = "weight") -> None:
        self._noun = noun
        self._mark: tuple[str, int] | None = None
        self._grouped: tuple[str, int] | None = None  # like 1,234
        self._whole = self._fractions = False

    def parse(self, field: str, line: int) -> float:
        value = float(field.replace(",", ".")) if is_number(field) else math.nan
        if math.isnan(value):
            raise ValueError(
                f"{brief(field)!r} is not a {self._noun}. Write a plain number, such as -0.25, "
                "or remove the row"
            )
        mark = "," if "," in field else "." if "." in field else None
        if mark is None:
            self._whole |= value != 0
            return value
        self._mark = self._mark or (mark, line)
        if mark != self._mark[0]:
            raise ValueError(
                f"the {self._noun} {brief(field)} has '{mark}' where line {self._mark[1]} has "
                f"'{self._mark[0]}'. Use one decimal mark, and no thousands separators"
            )
        if mark == "," and _THOUSANDS.fullmatch(field):
            self._grouped = self._grouped or (field, line)
        else:
            self._fractions = True
        return value

    @property
    def ambiguous(self) -> tuple[str, int] | None:
        """A weight and its line, if its comma could as well mark thousands and that matters."""
        return self._grouped if self._whole and not self._fractions else None
