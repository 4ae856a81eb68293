"""A folder of TIFF files, one a section or a channel of one, in natural order."""

import math
import re
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from mws_cli.errors import InputError
from mws_cli.text.wording import shown
from mws_cli.volumes.base import Volume, reading
from mws_cli.volumes.boxes import Box, extent
from mws_cli.volumes.formats.tiff import reader
from mws_cli.volumes.geometry import axis_letters
from mws_cli.volumes.paths import Location, tiffs_in

_MARK = re.compile(r"(?<![a-z])(z|c|ch|channel|t|time)[_-]?$")


def _words(file: Path) -> list[str | int]:
    parts = re.split("([0-9]+)", file.stem.lower())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _open(file: Path) -> Volume:
    with reading(file):
        location = Location("tiff", file)
        if reader.array_names(location) != [""]:
            raise InputError(f"{file} holds several images, so it is no section. Move it away.")
        return reader.open_array(location)


def _step(before: Path, after: Path) -> list[tuple[int, int]]:
    """Where two names differ, and by how much."""
    pairs = enumerate(zip(_words(before), _words(after), strict=False))
    return [(at, int(b) - int(a) if at % 2 else 0) for at, (a, b) in pairs if a != b]


def _irregularity(files: list[Path]) -> str | None:
    """Names must differ in one number alone, by equal steps."""
    steps = {pair: _step(*pair) for pair in pairwise(files)}
    least = min(steps.values(), default=None)
    for (before, after), step in steps.items():
        if len(step) != 1 or step != least:
            return f"its sections are not evenly numbered: {after.name} follows {before.name}"
    return None


def _grid(files: list[Path]) -> dict[str, int] | None:
    """The axes of names such as cells_Z3_C1.tif, if several numbers vary and none is missing."""
    names = list(map(_words, files))
    if len(set(map(len, names))) > 1:
        return None
    counts = {at: len(set(words)) for at, words in enumerate(zip(*names, strict=True))}
    varying = {at: count for at, count in counts.items() if count > 1}
    marks = [at % 2 and _MARK.search(str(names[0][at - 1])) for at in varying]
    grid = {mark[1][0]: n for mark, n in zip(marks, varying.values(), strict=True) if mark}
    is_full = math.prod(grid.values()) == len(files)
    return grid if is_full and len(varying) == len(grid) > 1 else None


class SectionsVolume(Volume):
    def __init__(self, location: Location, files: list[Path], first: Volume) -> None:
        grid = _grid(files) or {"z": len(files)}
        if first.ndim > 3 or "z" in (first.axes or ""):
            raise InputError(
                f"{location} holds volumes, not sections. Name one of them, or give mws batch "
                f"a pattern such as '{location}/*.tif'"
            )
        self._files = np.array(files).reshape(tuple(grid.values()))
        self._first = files[0].name, first.shape
        shape, chunks = (*grid.values(), *first.shape), (*[1] * len(grid), *first.shape)
        axes = "".join(grid) + (first.axes or ("yx" if first.ndim == 2 else ""))
        lines = (
            np.moveaxis(self._files, axis, -1).flat[:n] for axis, n in enumerate(grid.values())
        )
        doubt = next(filter(None, (_irregularity(list(line)) for line in lines)), None)
        geometry = replace(first.geometry.stacked(), doubt=doubt)
        if "z" not in grid:
            geometry = geometry.of_axes("zyx", "yx")
        named = axis_letters(axes, len(shape))
        super().__init__(location, shape, first.dtype, chunks, named, None, geometry)

    def _read(self, box: Box) -> np.ndarray:
        outer, inner = box[: self._files.ndim], box[self._files.ndim :]
        sections = [self._section(file, inner) for file in self._files[outer].flat]
        return np.stack(sections).reshape(extent(box))

    def _section(self, file: Path, box: Box) -> np.ndarray:
        name, shape = self._first
        with _open(file) as section:
            if (section.shape, section.dtype) != (shape, self.dtype):
                raise InputError(
                    f"{file} is {shown(section.shape)} {section.dtype}, but {name} is "
                    f"{shown(shape)} {self.dtype}. Keep only one stack's sections there."
                )
            return np.array(section.read(box))


def array_names(location: Location) -> list[str]:
    return [""]


def open_array(location: Location) -> Volume:
    files = sorted(tiffs_in(location.file), key=_words)
    with ExitStack() as stack:
        first = stack.enter_context(_open(files[0]))
        others = {path.resolve() for path in first.other_paths()}
        if not others or others != {file.resolve() for file in files[1:]}:
            return SectionsVolume(location, files, first)
        stack.pop_all()
        return first  # One OME-TIFF, whose XML puts each file in its place.
