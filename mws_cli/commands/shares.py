"""The flags that divide a command's work among the tasks of a job array."""

from typing import Annotated

from mws_cli.commands.options import flag

_PANEL = "Job arrays"

Tasks = Annotated[
    int | None, flag("--tasks", "N", _PANEL, "Divide the work into N shares, and do one of them.")
]
Task = Annotated[
    int | None,
    flag("--task", "I", _PANEL, "Do share I mod N. Default: the scheduler's array index."),
]
