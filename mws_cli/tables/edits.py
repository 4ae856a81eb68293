"""The two tables that change labels: merges of fragments, and a map from IDs to labels."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from mws_cli.core.graph import as_pairs
from mws_cli.errors import InputError
from mws_cli.tables.columns import EDGE_NAMES, SEPARATORS, Layout, find_layout, places_of, split
from mws_cli.tables.delimited import LONGEST_HEADING, lines_of, parse_rows, rows_of
from mws_cli.tables.files import Arrays, opened_table, side_by_side
from mws_cli.volumes.paths import format_of_name

MERGES, JOINS = ("u", "v", "score"), ("u", "v")
MAP, CLUSTERS = ("id", "label"), ("node", "label")
_HEADERS: dict[tuple[str, ...], tuple[re.Pattern[str], ...]] = {
    MERGES: EDGE_NAMES,
    **{names: tuple(map(re.compile, names)) for names in (MAP, CLUSTERS, JOINS)},
}
_REMEDY = "Save it as CSV, under the header u,v,score for merges, or id,label for new IDs."


@dataclass(frozen=True)
class Edits:
    """Rows of two uint64 IDs, and their `scores` if `columns` is MERGES."""

    name: str
    columns: tuple[str, ...]
    pairs: np.ndarray
    scores: np.ndarray
    place: Callable[[int], str]
    """Where the row with an index stands, such as "line 7"."""

    @property
    def joins(self) -> bool:
        return self.columns in (MERGES, JOINS)

    def fault(self, row: int, reason: str) -> InputError:
        return InputError(f"{self.name}, {self.place(row)}: {reason}")


def read_edits(path: str) -> Edits:
    """The header tells the kind of table, or else the number of columns."""
    if format_of_name(path) not in (None, "npy"):
        raise InputError(f"{path} is a volume. Give the labels, then the table, then the output.")
    with opened_table(path) as (name, data):
        try:
            edits = _from_text(data, name) if isinstance(data, bytes) else _from_arrays(data, name)
        except csv.Error as error:
            raise InputError(f"{name} is not a table of text ({error}). {_REMEDY}") from error
    for row in np.flatnonzero((edits.pairs < 0).any(axis=1))[:1]:
        raise edits.fault(row, f"{edits.pairs[row].min()} is negative. Write IDs of 0 or more.")
    for row in np.flatnonzero(np.isnan(edits.scores))[:1]:
        raise edits.fault(row, "the score is NaN. Write a number, or remove the row.")
    return replace(edits, pairs=edits.pairs.astype(np.uint64))


def _from_text(data: bytes, name: str) -> Edits:
    heading = list(islice(lines_of(data), LONGEST_HEADING))
    found = {count: find_layout(heading, count) for count in (3, 2)}
    named = (_named(heading, found[len(names)], names) for names in _HEADERS)
    layout = next(filter(None, named), None) or _unnamed(heading, found, name)

    def place(row: int) -> str:
        return f"line {next(islice(rows_of(data, layout), row, None))[0]}"

    return Edits(name, layout.names, *parse_rows(data, layout, name), place)


def _named(heading: list[str], found: Layout | None, names: tuple[str, ...]) -> Layout | None:
    """The layout under a header with these names. Whatever follows that must be a row."""
    above = heading[: found.first_line - 1] if found else heading
    for number, line in reversed(list(enumerate(above, 1))):
        for separator in dict.fromkeys([found.separator, *SEPARATORS] if found else SEPARATORS):
            header = split(line.lstrip("# "), separator)
            places = places_of(_HEADERS[names], header)
            if all(len(own) == 1 for own in places) and (separator or len(header) <= 3):
                columns = tuple(own[0] for own in places)
                between = found.separator if found else separator
                return Layout(between, number + 1, columns, len(header), header, names)
    return None


def _unnamed(heading: list[str], found: dict[int, Layout | None], name: str) -> Layout:
    """Two columns are a map under any header. Three need none, or one that has a score."""
    for names in (MERGES, MAP):
        if layout := found[len(names)]:
            fields, header = split(heading[layout.first_line - 1], layout.separator), layout.header
            titles = header if header and len(header) == len(fields) else None
            has_score = not titles or any(places_of(EDGE_NAMES[2:], titles))
            if sum(map(bool, titles or fields)) == len(names) and (names == MAP or has_score):
                columns = [i for i, field in enumerate(titles or fields) if field]
                ordered = layout.columns if names == MERGES else tuple(columns)
                return replace(layout, columns=ordered, width=len(fields), names=names)
    if first := found[3] or found[2]:
        raise InputError(
            f"{name}, line {first.first_line}: cannot tell what the columns hold. {_REMEDY}"
        )
    raise InputError(
        f"{name} has no header and no row of numbers in its first {LONGEST_HEADING:,} lines. "
        f"{_REMEDY}"
    )


def _from_arrays(arrays: Arrays, name: str) -> Edits:
    if isinstance(arrays, np.ndarray):
        kinds = {(len(names),): names for names in (MERGES, MAP)}
        arrays = dict(zip(kinds.get(arrays.shape[1:], ()), np.atleast_1d(arrays).T, strict=False))
    names = next((names for names in _HEADERS if set(names) <= set(arrays)), None)
    if names is None:
        raise InputError(f"{name} has neither u, v and score, nor id and label. {_REMEDY}")
    pairs = as_pairs(side_by_side(arrays[names[0]], arrays[names[1]], name), name)
    scores = arrays["score"].astype(np.float64) if names == MERGES else np.empty(0)
    if names == MERGES and scores.shape != (len(pairs),):
        raise InputError(f"{name} needs one score for each u and v. {_REMEDY}")
    return Edits(name, names, pairs, scores, lambda row: f"row {row + 1}")
