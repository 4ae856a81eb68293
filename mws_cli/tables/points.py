"""A table of points: rows of z, y, x and perhaps an ID, or as napari saves them."""

import csv
import re
import warnings
import zlib
from contextlib import suppress
from dataclasses import dataclass
from gzip import BadGzipFile
from pathlib import Path

import numpy as np

from mws_cli.errors import InputError
from mws_cli.tables.columns import Layout, find_layout, split
from mws_cli.tables.delimited import LONGEST_HEADING
from mws_cli.tables.files import LONGEST_LINE
from mws_cli.tables.numbers import Weights, is_number, node_id
from mws_cli.text.decoding import encoding_of
from mws_cli.text.limited import read_limited
from mws_cli.text.wording import brief, counted, shown

LARGEST_FILE = 256 << 20

_NAMES = {
    "t": re.compile(r"t|time"),
    "z": re.compile(r"z|plane|z centroid"),
    "y": re.compile(r"y|row|y centroid"),
    "x": re.compile(r"x|col|column|x centroid"),
    "id": re.compile(r"id|label|seed( id)?"),
}
_GROUPED = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_NUMBERED = re.compile(r"(?:axis|centroid) (\d)")  # napari's, and scikit-image's


@dataclass(frozen=True)
class _Rows:
    """The columns by their names, and each row's line."""

    columns: dict[str, np.ndarray]
    lines: np.ndarray


class _BadRow(ValueError):
    def __init__(self, line: int, fault: str) -> None:
        super().__init__(f"line {line}: {fault}")


def read_points(
    path: Path, shape: tuple[int, ...], time: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct voxels, as (axis, N) in the volume's order, and their IDs."""
    try:
        data = read_limited(path, LARGEST_FILE, "a table of points", LONGEST_LINE, unzip=True)
        lines = re.split(r"\r\n?|\n", data.decode(encoding_of(data), "replace").rstrip())
        if not (layout := find_layout(lines[:LONGEST_HEADING], 3)):
            raise InputError(
                f"{path} has no row of numbers. Save it as CSV, with the columns "
                f"{','.join('zyx'[-len(shape) :])} and perhaps id."
            )
        places, width = _places(
            layout, split(lines[layout.first_line - 1], layout.separator), shape
        )
        _check_thousands(lines, layout)
        rows = _clean(lines, layout, places, width) or _row_by_row(lines, layout, places, width)
        return _voxels(rows, shape, time)
    except _BadRow as error:
        raise InputError(f"{path}, {error}.") from None
    except (csv.Error, BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is not a table of text ({error}). Save it as CSV.") from error


def _places(layout: Layout, first: list[str], shape: tuple[int, ...]) -> tuple[dict[str, int], int]:
    """Where each column stands, and how many fields a row may have."""
    header, axes = layout.header or [], "zyx"[-len(shape) :]
    names = [re.sub(r"[\W_]+", " ", name.lower()).strip() for name in header]
    names = [re.sub(r" (px|pixels?|voxels?)$", "", name) for name in names]
    numbered = sorted((name, i) for i, name in enumerate(names) if _NUMBERED.fullmatch(name))
    found = [
        (key, i) for key in _NAMES for i, name in enumerate(names) if _NAMES[key].fullmatch(name)
    ]
    if numbered:
        # napari counts the axes of all that it shows, so a channel or a time may come first.
        leading = "t" if len(numbered) > 3 else ""
        found = [(key, i) for key, i in found if key == "id"]
        found += [("index", i) for i, name in enumerate(names) if name == "index"]  # No "Total".
        found += zip(f"{leading}zyx"[::-1], (i for _, i in reversed(numbered)), strict=False)
    needed = axes[len(axes) == 3 and shape[0] == 1 :]
    places = dict(found)
    if set(needed) <= set(places) and len(places) == len(found) and "shape type" not in names:
        return places, len(header)
    wanted = f"{','.join(axes)} in voxels, and perhaps id"
    if found or len(header) == len(first):
        fault = f"the header {brief(','.join(header), 80)} is not that of points"
        raise _BadRow(layout.first_line - 1, f"{fault}. Name the columns {wanted}")
    filled = [i for i, field in enumerate(first) if field]
    if len(filled) - len(needed) not in range(2 + (len(needed) == 2)):
        fault = f"the row has {counted(len(filled), 'field')}"
        raise _BadRow(layout.first_line, f"{fault}. Give {wanted}")
    if len(needed) == 2 and len(filled) == 3:
        raise _BadRow(
            layout.first_line,
            "three columns may be z,y,x or y,x,id. Add a first line that names them",
        )
    keys = "yx" if len(filled) == 2 else ["z", "y", "x", "id"]
    return dict(zip(keys, filled, strict=False)), len(first)


def _check_thousands(lines: list[str], layout: Layout) -> None:
    """Beside semicolons and whole numbers, 1.400 is likely a thousand and four hundred."""
    if layout.separator == ";":
        rows = list(enumerate(lines, 1))[layout.first_line - 1 :]
        fields = [(n, f) for n, line in rows for f in split(line, ";") if is_number(f)]
        dotted = [(n, f) for n, f in fields if "." in f]
        if 0 < 2 * len(dotted) < len(fields) and all(_GROUPED.fullmatch(f) for _, f in dotted):
            fault = f"the point in {dotted[0][1]} may mark decimals or thousands"
            raise _BadRow(dotted[0][0], f"{fault}. Write no thousands separators")


def _clean(lines: list[str], layout: Layout, places: dict[str, int], width: int) -> _Rows | None:
    """NumPy reads a table of nothing but numbers many times faster."""
    body = lines[layout.first_line - 1 :]
    kinds = [(str(i), np.uint64 if i == places.get("id") else float) for i in range(width)]
    with warnings.catch_warnings(), suppress(ValueError, OverflowError, Warning):
        warnings.simplefilter("error")  # Older NumPy only warns as it truncates an ID.
        table = np.loadtxt(body, kinds, comments=None, delimiter=layout.separator, ndmin=1)
        if len(table) == len(body):
            columns = {key: table[str(i)] for key, i in places.items()}
            return _Rows(columns, layout.first_line + np.arange(len(body)))
    return None


def _row_by_row(lines: list[str], layout: Layout, places: dict[str, int], width: int) -> _Rows:
    columns: dict[str, list[float]] = {key: [] for key in places}
    numbers, parser = [], Weights()
    for number, line in enumerate(lines[layout.first_line - 1 :], layout.first_line):
        fields = split(line, layout.separator)
        if not fields or fields == layout.header:
            continue
        if not max(places.values()) < len(fields) <= width:
            fault = f"the row has {counted(len(fields), 'field')}, not {width}"
            raise _BadRow(number, f"{fault}. Give a number in each column")
        numbers.append(number)
        for key, place in places.items():
            try:
                field = fields[place]
                value = max(node_id(field), 0) if key == "id" else parser.parse(field, number)
            except ValueError as error:
                fault = str(error).replace("weight", "coordinate").replace("node", "seed")
                raise _BadRow(number, fault) from None
            columns[key].append(value)
    if parser.ambiguous:
        field, number = parser.ambiguous
        fault = f"the comma in {field} may mark decimals or thousands. Write a decimal point"
        raise _BadRow(number, f"{fault}, and no thousands separators")
    arrays = {key: np.array(columns[key], np.uint64 if key == "id" else float) for key in columns}
    return _Rows(arrays, np.array(numbers))


def _voxels(rows: _Rows, shape: tuple[int, ...], time: int | None) -> tuple[np.ndarray, np.ndarray]:
    columns, lines = rows.columns, rows.lines

    def refuse(is_bad: np.ndarray | np.bool, fault: str) -> None:
        if is_bad.any():
            raise _BadRow(lines[is_bad].min(), fault)

    zeros = np.zeros(len(lines))
    ids = columns.get("id", np.arange(1, len(lines) + 1, dtype=np.uint64))
    refuse(ids == 0, "an ID must be 1 or more, since 0 is no seed. Add 1 to all")
    # A whole number is the middle of its voxel.
    voxels = np.floor([columns.get(axis, zeros) + 0.5 for axis in "zyx"]).T
    refuse(
        ~((voxels >= 0) & (voxels < (1, *shape)[-3:])).all(axis=1),
        f"the point lies outside the {shown(shape)} voxels. Give {','.join('zyx'[-len(shape) :])} "
        "in that order, in voxels from 0",
    )
    times = columns.get("t", zeros + (time or 0))
    if time is None:
        refuse(times != times[0], "the point is of another time or channel. Pick one with --time")
    now = np.flatnonzero(np.rint(times) == time) if time is not None else np.arange(len(ids))
    flat = np.ravel_multi_index(tuple(voxels[now].T.astype(np.int64)), (1, *shape)[-3:])
    flat, first, same = np.unique(flat, return_index=True, return_inverse=True)
    ids, lines = ids[now], lines[now]
    if "id" in columns:
        refuse(ids != ids[first][same], "an earlier point has this voxel, and another ID. Keep one")
    return np.array(np.unravel_index(flat, shape)), ids[first]
