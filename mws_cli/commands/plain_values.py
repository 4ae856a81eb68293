"""Let plain text and switches pass Typer's validation by.

Typer imports pydantic for the first value that it validates, which is a fifth of a small run.
"""

import inspect
import re
from collections.abc import Callable
from typing import Any, get_args

_Process = Callable[[Any, Any], Any]


def spare_validation(command: Any) -> None:
    declared = inspect.signature(command.callback, eval_str=True).parameters
    for parameter in command.params:
        if parameter.callback is None and parameter.nargs == 1 and not parameter.multiple:
            kind, *_ = get_args(declared[parameter.name].annotation) or (None,)
            parameter.process_value = _shortcut(parameter, kind)


def spared_help(option: Any) -> Any:
    """The help flag, which has nothing to do unless it is given."""
    if option is not None and "process_value" not in vars(option):
        validate = option.process_value
        option.process_value = lambda context, value: value and validate(context, value)
    return option


def _shortcut(parameter: Any, kind: Any) -> _Process:
    validate = parameter.process_value

    def process(context: Any, value: Any) -> Any:
        if isinstance(value, bool) or (value is None and not parameter.required):
            return value
        if isinstance(value, str) and kind in (str, str | None):
            return value
        if parameter.name == "threads" and re.fullmatch("[1-9][0-9]{0,3}", str(value)):
            return int(value)
        return validate(context, value)

    return process
