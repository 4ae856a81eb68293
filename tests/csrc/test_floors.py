"""The C core's includes only go down, as import-linter checks for Python."""

import re
from graphlib import TopologicalSorter
from pathlib import Path

CSRC = Path(__file__).parents[2] / "csrc"
FLOORS = (
    ["base"],
    ["kernels", "samples"],
    ["runtime"],
    ["structures"],
    ["grid", "solver"],
    ["bands", "distance", "linkage", "measures"],
)
INCLUDES = {
    file.relative_to(CSRC): [Path(n) for n in re.findall(r'#include "(.+/.+)"', file.read_text())]
    for file in CSRC.glob("*/*.[ch]")
}


def test_a_folder_includes_only_itself_and_lower_floors():
    floor = {folder: level for level, folders in enumerate(FLOORS) for folder in folders}
    upward = [
        (file, header)
        for file, headers in INCLUDES.items()
        for header in headers
        if header.parent != file.parent and floor[header.parent.name] >= floor[file.parent.name]
    ]
    assert INCLUDES and not upward


def module(file):
    """x.c, x.h and a private x_more.h are one."""
    return file.with_name(file.stem.split("_")[0])


def test_no_modules_use_each_other():
    uses = {}
    for file, headers in INCLUDES.items():
        uses.setdefault(module(file), set()).update(set(map(module, headers)) - {module(file)})
    assert set(TopologicalSorter(uses).static_order()) == set(uses)
