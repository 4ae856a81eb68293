"""`--time` for the commands that take no `Request`."""

import functools
import inspect
from collections.abc import Callable
from contextlib import ExitStack
from typing import Annotated, Any

from mws_cli.commands.flags import declared
from mws_cli.options.declarations import Options

Function = Callable[..., None]


def _first(path: str) -> str | None:
    """The first of many images. A path with placeholders names none by itself."""
    from mws_cli.volumes.listing import is_stack, listed
    from mws_cli.volumes.names import has_placeholder

    if has_placeholder(path):
        return None
    return path if is_stack(path, 1) else listed(path)[0]


def with_time(*inputs: str) -> Callable[[Function], Function]:
    """Add the flag to a command. One of the parameters `inputs` must then name a series.

    A command whose last parameter is `time` is told the index.
    """

    def decorate(command: Function) -> Function:
        flag = inspect.Parameter(
            "time",
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[str | None, declared("time")],
        )
        own = inspect.signature(command, eval_str=True).parameters
        parameters, wants_time = list({**own, "time": flag}.values()), "time" in own

        @functools.wraps(command)
        def wrapper(time: str | None, **arguments: Any) -> None:
            from mws_cli.volumes.opening import find_arrays, open_location
            from mws_cli.volumes.series import at_time, check_series

            with at_time(index := Options(time=time).time), ExitStack() as stack:  # type: ignore[arg-type]
                paths = (_first(arguments[name]) for name in inputs if index)
                found = (place for path in paths if path for place in find_arrays(path))
                check_series([stack.enter_context(open_location(place)) for place in found], index)
                command(**arguments, **({"time": index} if wants_time else {}))

        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
        return wrapper

    return decorate
