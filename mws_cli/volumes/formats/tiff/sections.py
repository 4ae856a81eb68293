"""A folder of TIFF files, one a section, in natural order."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from mws_cli.errors import InputError
from mws_cli.text.wording import shown
from mws_cli.volumes.base import Volume, reading
from mws_cli.volumes.boxes import Box
from mws_cli.volumes.formats.tiff import reader
from mws_cli.volumes.paths import Location, tiffs_in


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


class SectionsVolume(Volume):
    def __init__(self, location: Location) -> None:
        self._files = sorted(tiffs_in(location.file), key=_words)
        with _open(self._files[0]) as first:
            if first.ndim > 3 or "z" in (first.axes or ""):
                raise InputError(
                    f"{location} holds volumes, not sections. Name one of them, or give mws batch "
                    f"a pattern such as '{location}/*.tif'"
                )
            axes = "z" + (first.axes or ("yx" if first.ndim == 2 else ""))
            shape, chunks = (len(self._files), *first.shape), (1, *first.shape)
            named = axes if len(axes) == len(shape) else None
            geometry = replace(first.geometry.stacked(), doubt=_irregularity(self._files))
            super().__init__(location, shape, first.dtype, chunks, named, None, geometry)

    def _read(self, box: Box) -> np.ndarray:
        return np.stack([self._section(file, box[1:]) for file in self._files[box[0]]])

    def _section(self, file: Path, box: Box) -> np.ndarray:
        with _open(file) as section:
            if (section.shape, section.dtype) != (self.shape[1:], self.dtype):
                raise InputError(
                    f"{file} is {shown(section.shape)} {section.dtype}, but {self._files[0].name} "
                    f"is {shown(self.shape[1:])} {self.dtype}. Keep only one stack's sections "
                    f"there."
                )
            return np.array(section.read(box))


def array_names(location: Location) -> list[str]:
    return [""]


def open_array(location: Location) -> Volume:
    return SectionsVolume(location)
