"""The line of an offsets file that says which column is which axis."""

import re
from collections.abc import Sequence

_AFFIX = "(?:d|delta|δ|off|offsets?|shift|step|axis|dim)?"
_AXES = re.compile(rf"{_AFFIX}([xyz]{{1,3}}){_AFFIX}")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][a-z]*")
_PROSE = {"and", "are", "is", "than", "not", "or", "to", "first", "last", "then"}


def in_zyx(rows: list[list[str]], heading: Sequence[str]) -> list[list[str]]:
    """Reorder the columns by the last line above them that lists each axis once.

    An axis may be spelled x, dx, offset_x or xOffset, or stand in a word such as xyz.
    """
    for line in reversed(heading):
        words = [word.lower() for word in _WORD.findall(line)]
        named = "".join(found[1] for found in map(_AXES.fullmatch, words) if found)
        places = [n for n, word in enumerate(words) if _AXES.fullmatch(word)] or [0]
        is_list = _PROSE.isdisjoint(words[places[0] : places[-1]])
        if (
            is_list
            and sorted(named) in (["x", "y"], ["x", "y", "z"])
            and {*map(len, rows)} == {len(named)}
        ):
            return [[row[named.index(axis)] for axis in "zyx" if axis in named] for row in rows]
    return rows
