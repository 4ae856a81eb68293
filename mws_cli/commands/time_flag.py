"""`--time` for the commands that take no `Request`."""

import functools
import inspect
from collections.abc import Callable
from contextlib import ExitStack
from typing import Annotated, Any

from mws_cli.commands.flags import declared
from mws_cli.options.declarations import Options

Function = Callable[..., None]


def with_time(*inputs: str) -> Callable[[Function], Function]:
    """Add the flag to a command. One of the parameters `inputs` must then name a series."""

    def decorate(command: Function) -> Function:
        flag = inspect.Parameter(
            "time",
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[str | None, declared("time")],
        )
        listed = [*inspect.signature(command, eval_str=True).parameters.values(), flag]

        @functools.wraps(command)
        def wrapper(time: str | None, **arguments: Any) -> None:
            from mws_cli.volumes.opening import find_arrays, open_location
            from mws_cli.volumes.series import at_time, check_series

            with at_time(index := Options(time=time).time), ExitStack() as stack:  # type: ignore[arg-type]
                found = (
                    place for name in inputs if index for place in find_arrays(arguments[name])
                )
                check_series([stack.enter_context(open_location(place)) for place in found], index)
                command(**arguments)

        wrapper.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in listed}
        return wrapper

    return decorate
