"""Where the data of a delimited text table starts, and which column holds what."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from mws_cli.tables.numbers import is_number, tidy
from mws_cli.text.decoding import COMMENT

# A comma comes late, as it may be the decimal mark. None is any white space.
SEPARATORS = ("\t", ";", "|", ",", None)
EDGE_NAMES = (
    re.compile(r"u|i|source|src|from|node ?(1|a|u)"),
    re.compile(r"v|j|target|dst|dest|to|node ?(2|b|v)"),
    re.compile(r"w|weights?|costs?|score|affinity"),
)


@dataclass(frozen=True)
class Layout:
    separator: str | None
    first_line: int
    """The number of the first line of data, counted from 1."""
    columns: tuple[int, ...]
    """Where u, v and the weight stand."""
    width: int
    """How many fields a row may have."""
    header: list[str] | None = None
    names: tuple[str, ...] = ("u", "v", "weight")
    """What messages call the columns."""


def split(line: str, separator: str | None) -> list[str]:
    """A line's tidy fields without the empty ones at its end, so none for a blank or a comment."""
    line = line.rstrip("\r\n")
    if separator is None:
        fields = COMMENT.sub("", line).split()
    elif '"' in line:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        fields = COMMENT.sub("", line).split(separator)
    fields = [tidy(field) for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return [] if fields and COMMENT.match(fields[0]) else fields


def find_layout(lines: Iterable[str], count: int) -> Layout | None:
    """The layout of a table with `count` columns of interest, or None if it has no numbers.

    A line that looks at all like data is data, so a fault in it is reported, not skipped.
    """
    above: list[str] = []
    for number, line in enumerate(lines, 1):
        for separator in _candidates(line):
            fields = split(line, separator)
            if _is_data(fields, separator, count):
                headers = (split(text.lstrip("# "), separator) for text in reversed(above))
                return _layout(separator, number, fields, next(filter(None, headers), []), count)
        above = [*above[-20:], line]
    return None


def _candidates(line: str) -> list[str | None]:
    found = [s for s in SEPARATORS if s is None or s in line]
    spaced = split(line, None)
    if len(spaced) > 1 and all(map(is_number, spaced)) and not re.search(r"\t|,\s|\s,", line):
        return [None]  # such as: 1 2 0,5
    if "\t" in line and re.search(r"[,;]\t|\t[,;]|\t\t|\d \d", line.strip()):
        found.remove("\t")  # The tabs only align the columns.
    return found


def _is_data(fields: list[str], separator: str | None, count: int) -> bool:
    numbers = sum(map(is_number, fields))
    if separator is None:
        return bool(fields) and is_number(fields[0]) and 2 * numbers > len(fields)
    return numbers >= 2 or (numbers == 1 and sum(map(bool, fields)) == count)


def places_of(patterns: Sequence[re.Pattern[str]], header: list[str]) -> list[list[int]]:
    """For each pattern, the columns that have such a name."""
    names = [re.sub(r"[\s_]+", " ", name.lower()) for name in header]
    return [[i for i, name in enumerate(names) if p.fullmatch(name)] for p in patterns]


def _layout(
    separator: str | None, line: int, fields: list[str], header: list[str], count: int
) -> Layout:
    places = places_of(EDGE_NAMES[:count], header)
    if all(len(found) == 1 for found in places):
        return Layout(separator, line, tuple(found[0] for found in places), len(header), header)
    # Empty columns, and the unnamed index that pandas writes, are not data.
    used = header if len(header) == len(fields) else fields
    columns = [i for i, field in enumerate(used) if field]
    if len(columns) != count:
        columns = list(range(count))
    if count == 3 and len(places[2]) == 1 and places[2][0] in columns and used is header:
        columns.sort(key=lambda column: column == places[2][0])
    return Layout(separator, line, tuple(columns), max(columns) + 1, header)
