"""CSV and its relatives. NumPy reads a clean file; any other is read, or refused, row by row."""

import csv
import io
import warnings
from array import array
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from mws_cli.errors import InputError
from mws_cli.tables.columns import Layout, find_layout, split
from mws_cli.tables.numbers import Weights, node_id
from mws_cli.text.decoding import encoding_of
from mws_cli.text.wording import counted

LONGEST_HEADING = 10_000
_COLUMNS = ("u", "v", "weight")

Table = tuple[np.ndarray, np.ndarray]
"""(N, 2) node IDs, and N weights, or no weights for a table of pairs."""


def parse_table(data: bytes, name: str, weighted: bool) -> Table:
    """Read rows of u, v and, if `weighted`, a weight. `name` is for messages."""
    count = 3 if weighted else 2
    try:
        layout = find_layout(islice(lines_of(data), LONGEST_HEADING), count)
        if layout:
            return parse_rows(data, layout, name)
        heading = list(islice(lines_of(data), LONGEST_HEADING + 1))
        filled = list(islice((n for n, line in enumerate(heading, 1) if split(line, ",")), 2))
    except csv.Error as error:
        raise InputError(f"{name} is not a table of text ({error}). Save it as CSV.") from error
    if len(heading) > LONGEST_HEADING:
        raise InputError(
            f"{name} has no row of numbers in its first {LONGEST_HEADING:,} lines, which is the "
            f"limit for a heading. Save it as CSV, with the columns {','.join(_COLUMNS[:count])}."
        )
    if len(filled) > 1 or b"\0\0\0\0" in data:
        raise InputError(
            f"{name}, line {max(filled, default=1)}: neither this nor any other line is a row of "
            f"numbers. Save it as CSV, with the columns {','.join(_COLUMNS[:count])}."
        )
    return np.empty((0, 2), np.int64), np.empty(0)


def lines_of(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding_of(data), errors="replace")


def rows_of(data: bytes, layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and fields. A header may come again, if files were concatenated."""
    for number, line in islice(enumerate(lines_of(data), 1), layout.first_line - 1, None):
        if (fields := split(line, layout.separator)) and fields != layout.header:
            yield number, fields


def parse_rows(data: bytes, layout: Layout, name: str) -> Table:
    return _parse_clean(data, layout) or _parse_each(data, layout, name)


def _parse_clean(data: bytes, layout: Layout) -> Table | None:
    if layout.columns != tuple(range(layout.width)):
        return None
    for ids in (np.int64, np.uint64):
        fields = [("ends", ids, (2,)), ("weight", np.float64, (layout.width - 2,))]
        with warnings.catch_warnings(), suppress(ValueError, OverflowError, Warning):
            warnings.simplefilter("error")  # Older NumPy only warns as it truncates an ID.
            lines = islice(lines_of(data), layout.first_line - 1, None)
            rows = np.loadtxt(lines, fields, comments=None, delimiter=layout.separator, ndmin=1)
            if not np.isnan(rows["weight"]).any():
                return rows["ends"], rows["weight"].reshape(-1)
    return None


def _parse_each(data: bytes, layout: Layout, name: str) -> Table:
    ends, weights, parser = array("Q"), array("d"), Weights(layout.names[-1])
    negative = huge = False
    number = 0
    try:
        for number, fields in rows_of(data, layout):
            u, v, *weight = _pick(fields, layout)
            for value in (node_id(u), node_id(v)):
                negative, huge = negative or value < 0, huge or value >= 2**63
                ends.append(value % 2**64)
            if negative and huge:
                raise ValueError("the node IDs fit neither int64 nor uint64. Make none negative")
            weights.extend(parser.parse(field, number) for field in weight)
        if parser.ambiguous:
            field, number = parser.ambiguous
            raise ValueError(
                f"the comma in {field} may mark decimals or thousands. Write the "
                f"{layout.names[-1]}s with a decimal point, and no thousands separators"
            )
    except ValueError as error:
        raise InputError(f"{name}, line {number}: {error}.") from error
    return np.array(ends).view(np.uint64 if huge else np.int64).reshape(-1, 2), np.array(weights)


def _pick(fields: list[str], layout: Layout) -> list[str]:
    if max(layout.columns) < len(fields) <= layout.width:
        return [fields[column] for column in layout.columns]
    expected = ",".join(layout.names[: len(layout.columns)])
    remedy = f"Each row needs {expected}, and a header that names them if there are other columns"
    if len(fields) > layout.width and layout.separator == ",":
        remedy += ". With decimal commas, separate the columns by semicolons"
    raise ValueError(f"the row has {counted(len(fields), 'field')}, not {layout.width}. {remedy}")
