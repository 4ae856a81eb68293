"""Dividing numbered work among the tasks of a job array."""

import os
from collections.abc import Iterable
from dataclasses import dataclass

from mws_cli.errors import InputError

# Each variable with its lowest real index. Outside an array LSF sets 0, and SGE "undefined".
INDEX_VARIABLES = {
    "SLURM_ARRAY_TASK_ID": 0,
    "SGE_TASK_ID": 1,
    "LSB_JOBINDEX": 1,
    "PBS_ARRAY_INDEX": 0,
    "PBS_ARRAYID": 0,
}


@dataclass(frozen=True)
class Share:
    """Every `count`-th item, from item `index` on."""

    index: int = 0
    count: int = 1

    def of(self, items: int) -> range:
        return range(self.index, items, self.count)


def choose_share(tasks: int | None, task: int | None) -> Share:
    """The share that `--tasks` and `--task` name; `task` defaults to the array index.

    The count never comes from the environment, where it shrinks when a few indices are
    submitted again.
    """
    if tasks is None:
        if task is not None:
            raise InputError("--task needs --tasks N, the number of shares in all.")
        return Share()
    if tasks < 1:
        raise InputError(f"--tasks must be at least 1, not {tasks}.")
    if task is None:
        task = 0 if tasks == 1 else _array_index(tasks)
    if task < 0:
        raise InputError(f"--task must be 0 or more, not {task}.")
    return Share(task % tasks, tasks)


def _array_index(tasks: int) -> int:
    for name, lowest in INDEX_VARIABLES.items():
        value = os.environ.get(name, "").strip()
        if value.isdecimal() and int(value) >= lowest:
            return int(value)
    raise InputError(
        f"--tasks {tasks} needs an index, and this process is not part of a job array (none of "
        f"{', '.join(INDEX_VARIABLES)} holds one). Add --task I, or submit it as an array."
    )


def name_ranges(numbers: Iterable[int], most: int = 20) -> str:
    """Ascending numbers as `0-3, 7, 9-12`, cut short after `most` ranges."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    text = ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in runs[:most])
    rest = sum(b - a + 1 for a, b in runs[most:])
    return f"{text} and {rest} more" if rest else text
