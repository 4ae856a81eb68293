"""The one family of exceptions. Each message names the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType


class MwsError(Exception):
    """Anything that mws reports as a sentence, not a traceback."""

    exit_status = 1


class InputError(MwsError, ValueError):
    """The arguments or the input are wrong."""

    exit_status = 2


class RunError(MwsError, RuntimeError):
    """The request was sound, but the run failed."""


class OutOfMemoryError(RunError, MemoryError):
    """An allocation failed."""


class MwsWarning(UserWarning):
    """The result is probably not what was wanted. `code` is as in a report's `warnings`."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra ({error}). Install it with: "
            f"pip install 'mws-cli[{extra}]' (in a clone: pip install '.[{extra}]')"
        ) from error


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Say which file an input error is about."""
    try:
        yield
    except InputError as error:
        if name in str(error):
            raise
        raise InputError(f"{name}: {error}") from error
