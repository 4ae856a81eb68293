"""Offsets from a preset, a list, text or a file."""

import csv
import json
import os
import re
import unicodedata
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from mws_cli.errors import InputError
from mws_cli.options.axis_header import in_zyx
from mws_cli.options.parsers import whole_number
from mws_cli.text.decoding import COMMENT, encoding_of
from mws_cli.text.limited import read_limited
from mws_cli.text.wording import brief, counted

Offsets = tuple[tuple[int, ...], ...]

MAX_CHANNELS = 1024
MAX_FILE_BYTES = 1 << 20
MAX_STEP = 2**31 - 1

_ISBI = (
    (-1, 0, 0), (0, -1, 0), (0, 0, -1),
    (-1, -1, -1), (-1, 1, 1), (-1, -1, 1), (-1, 1, -1),
    (0, -9, 0), (0, 0, -9), (0, -9, -9), (0, 9, -9),
    (0, -9, -4), (0, -4, -9), (0, 4, -9), (0, 9, -4),
    (0, -27, 0), (0, 0, -27),
)  # fmt: skip
_CREMI = (
    (-1, 0, 0), (0, -1, 0), (0, 0, -1), (-2, 0, 0), (0, -3, 0), (0, 0, -3),
    (-3, 0, 0), (0, -9, 0), (0, 0, -9), (-4, 0, 0), (0, -27, 0), (0, 0, -27),
)  # fmt: skip
PRESETS = ("isbi", "isbi-2d", "cremi", "nearest")

_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_SEPARATORS = r"[\s,;|\"']+"
_BRACKET = re.compile(rf"[\[(]\s*[\"']?{_NUMBER}")
_SUMMARY = re.compile(
    r"\b((sub|grand)?tota(l|ls|le|al)|sum(me?|a|ma)?|somme|gesamt\w*|mean|average)\b", re.IGNORECASE
)
_FEWEST_SUMMED = 4  # The three nearest offsets add up to a diagonal one.


def preset(name: str, ndim: int = 3) -> Offsets:
    """A preset's offsets. `nearest` and `isbi-2d` have `ndim` axes, and the others three."""
    if name == "nearest":
        return tuple(tuple(-(a == b) for b in range(ndim)) for a in range(ndim))
    if name == "isbi-2d":
        return tuple(offset[3 - ndim :] for offset in _ISBI if offset[0] == 0)
    return {"isbi": _ISBI, "cremi": _CREMI}[name]


def presets_with(channels: int, ndim: int) -> list[str]:
    """The presets that suit so many channels and spatial axes."""
    return [n for n in PRESETS if (len(p := preset(n, ndim)), len(p[0])) == (channels, ndim)]


def shortest_in_plane(offsets: Offsets) -> int:
    """The channel that shows outlines best: the shortest within a section, if there is one."""
    lengths = [(any(offset[:-2]), sum(map(abs, offset))) for offset in offsets]
    return lengths.index(min(lengths))


def format_offsets(offsets: Offsets) -> str:
    """The shortest SPEC that gives these offsets."""
    ndim = len(offsets[0])
    names = [name for name in presets_with(len(offsets), ndim) if preset(name, ndim) == offsets]
    return names[0] if names else json.dumps(offsets, separators=(",", ":"))


def parse_offsets(spec: Any, ndim: int = 3, source: str = "--offsets") -> Offsets:
    """Read a preset's name, a list (as text or as values) or a file's path.

    `ndim` is the number of spatial axes, to which some presets adapt. `source` is for messages.

    >>> parse_offsets("[(-1, 0), (0, -1), (0, 9)]")
    ((-1, 0), (0, -1), (0, 9))
    """
    if not isinstance(spec, str | os.PathLike):
        return _checked(spec, source)
    if isinstance(spec, str) and spec.strip().lower() in PRESETS:
        return preset(spec.strip().lower(), ndim)
    if len(text := os.fspath(spec)) > MAX_FILE_BYTES:
        raise InputError(
            f"{source} is over {MAX_FILE_BYTES >> 20} MiB of text, which is the limit."
        )
    if os.path.exists(text):  # noqa: PTH110 - Path.exists raises on a list too long to be a name.
        return _checked(_rows(_read_text(Path(text)), text), text)
    if re.match(r"\s*[\[({]", text) and not re.search(r"\.[a-z]+$", text):
        return _checked(_rows(text, source), source)
    raise InputError(
        f"{source} {brief(text, 300)} is not a preset ({', '.join(PRESETS)}), an existing file, or "
        f"a list such as '[[-1,0,0],[0,-1,0],[0,0,-1],[0,-9,0],[0,0,-9]]'."
    )


def _read_text(file: Path) -> str:
    data = read_limited(file, MAX_FILE_BYTES, "an offsets file")
    return data.decode(encoding_of(data), errors="replace")


def _rows(text: str, source: str) -> Any:
    text = (
        re.sub("[−–]", "-", unicodedata.normalize("NFKC", text))
        .replace("\ufeff", "")
        .rstrip("\x1a")
    )
    lines = [re.split("//|```", COMMENT.sub("", line))[0] for line in text.splitlines()]
    bare = "\n".join(lines)
    for candidate in (text, bare):
        with suppress(ValueError, RecursionError):
            found = json.loads(re.sub(r",\s*+(?=[\]}])", "", candidate))
            if isinstance(found, dict):
                return _from_object(found, source)
    named = lines
    if _BRACKET.search(bare):
        rows = _bracketed_rows(bare, source)
    else:
        lines = _without_names(lines)
        rows = _plain_rows(lines, source)
    starts = (n for n, line in enumerate(lines) if _numbers(line) or _BRACKET.search(line))
    first = next(starts, len(lines))
    _refuse_totals(named, first, lines != named and _ends_in_sum(rows), source)
    return in_zyx(rows, text.splitlines()[: first + 1])


def _ends_in_sum(rows: list[list[str]]) -> bool:
    return len(rows) > _FEWEST_SUMMED and all(
        sum(map(float, column[:-1])) == float(column[-1]) for column in zip(*rows, strict=False)
    )


def _refuse_totals(lines: list[str], first: int, ends_in_sum: bool, source: str) -> None:
    """Among named offsets, a spreadsheet's total looks like one more, in any language."""
    filled = [n for n, line in enumerate(lines) if n > first and re.search(r"\d", line)]
    for n in filled:
        if _SUMMARY.search(lines[n]) or (ends_in_sum and n == filled[-1]):
            raise InputError(
                f"{source}, line {n + 1}: {brief(lines[n].strip(), 60)!r} looks like a summary of "
                "the rows above, not an offset. Delete it. If it is an offset, delete the names."
            )


def _from_object(found: dict[str, Any], source: str) -> Any:
    inner = found.get("attributes", found)  # A zarr.json will do as well.
    return inner.get("offsets", inner.get("neighborhood")) if isinstance(inner, dict) else None


def _numbers(text: str) -> list[str] | None:
    """The numbers in a row, or None if it holds anything else."""
    words = [word for word in re.split(_SEPARATORS, text) if word]
    return words if all(re.fullmatch(_NUMBER, word) for word in words) else None


def _unreadable(source: str, line: int, text: str) -> InputError:
    return InputError(
        f"{source}, line {line}: cannot read {brief(text.strip(), 60)!r} as offsets. Write whole "
        "numbers, one offset a row or a bracket, and start comments with #."
    )


def _bracketed_rows(text: str, source: str) -> list[list[str]]:
    """JSON or Python: every innermost bracket is an offset. Any arithmetic is refused."""
    name = r"[\"']?\b[A-Za-z_]\w*+[\"']?\s*+[=:]|(?:np\.|numpy\.)?array|^[ \t]*+-(?=\s+\[)"
    text = re.sub(name, "", text, flags=re.MULTILINE)
    rows, depth = [], 0
    for token in re.finditer(r"[\[(]([^\[\]()]*)[\])]|([\[(])|([\])])|[^\s,;\[\]()]+", text):
        depth += bool(token[2]) - bool(token[3])
        row = None if token[1] is None else _numbers(token[1])
        if depth < 0 or not (token[2] or token[3] or row):
            raise _unreadable(source, text.count("\n", 0, token.start()) + 1, token[0])
        rows += [row] if row else []
    if depth:
        raise InputError(f"{source}: a bracket is never closed. Is the list cut short?")
    return rows


def _resembles_row(line: str) -> bool:
    """Whether a line is a mistyped offset, which must not be skipped as a title."""
    words = [word for word in re.split(_SEPARATORS, line) if word]
    return 2 * sum(bool(re.match(r"[-+]?\d", word)) for word in words) >= len(words)


def _without_names(lines: list[str]) -> list[str]:
    """A table without the columns that hold text in every row."""
    for separator in ",;\t ":
        cells = (
            next(csv.reader([line[:1000]], delimiter=separator, skipinitialspace=True))
            for line in lines
        )
        rows = {n: row for n, row in enumerate(cells) if sum(bool(_numbers(c)) for c in row) > 1}
        columns = [column for column in zip(*rows.values(), strict=False) if any(column)]
        kept = [column for column in columns if any(_numbers(cell) is not None for cell in column)]
        is_table = len({*map(len, rows.values())}) == 1 and max(map(len, lines)) < 1000
        if is_table and 1 < len(kept) < len(columns) and all(map(all, kept)):
            bare = dict(zip(rows, map(",".join, zip(*kept, strict=True)), strict=True))
            return [bare.get(n, line) for n, line in enumerate(lines)]
    return lines


def _plain_rows(lines: list[str], source: str) -> list[list[str]]:
    """One offset a line, perhaps under a title or a header that names the axes."""
    rows: list[list[str]] = []
    for number, line in enumerate(lines, 1):
        row = _numbers(line)
        if row is None and (rows or _resembles_row(line)):
            raise _unreadable(source, number, line)
        rows += [row] if row else []
    return rows


def _checked(rows: Any, source: str) -> Offsets:
    try:
        listed = [list(islice(row, 9)) for row in islice(rows, MAX_CHANNELS + 1)]
    except TypeError:
        listed = []
    if not listed:
        raise InputError(f"{source} holds no list of offsets, such as [[-1,0],[0,-1],[0,-9]].")
    if len(listed) > MAX_CHANNELS:
        raise InputError(f"{source} has over {MAX_CHANNELS:,} offsets, which is the limit.")
    return tuple(_checked_offset(row, i, len(listed[0]), source) for i, row in enumerate(listed))


def _checked_offset(row: list[Any], channel: int, ndim: int, source: str) -> tuple[int, ...]:
    def refusal(fault: str) -> InputError:
        shown = brief(", ".join(map(brief, row)))
        return InputError(f"{source}: the offset of channel {channel}, ({shown}), {fault}")

    try:
        offset = tuple(map(whole_number, row))
    except ValueError:
        raise refusal("must be whole numbers of voxels.") from None
    if len(offset) not in (2, 3) or len(offset) != ndim:
        count = counted(len(offset), "number") if len(offset) < 9 else "too many numbers"
        raise refusal(f"has {count}. Give all as z,y,x or all as y,x.")
    if not any(offset):
        raise refusal(
            "is zero, which joins a voxel to itself. Remove it, and leave out its channel with "
            "--channels."
        )
    if max(map(abs, offset)) > MAX_STEP:
        raise refusal(f"is longer than the limit of {MAX_STEP:,} voxels.")
    return offset
