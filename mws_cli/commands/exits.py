"""How a command ends: errors become a sentence and a status, and signals a clean stop."""

import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from types import FrameType
from typing import NoReturn

import typer

from mws_cli.errors import MwsError
from mws_cli.text.addresses import without_credentials

# Schedulers announce a time limit with TERM, USR1 or USR2.
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2)


class Interrupted(BaseException):
    """A stop signal arrived. Not an `Exception`, so that only clean-up code sees it."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


def _interrupt(number: int, _frame: FrameType | None) -> None:
    for other in STOP_SIGNALS:  # Clean-up runs undisturbed, but a second Ctrl-C ends it.
        if signal.getsignal(other) is _interrupt:
            signal.signal(other, signal.SIG_DFL if other == signal.SIGINT else lambda *_: None)
    raise Interrupted(number)


@contextmanager
def stop_signals() -> Iterator[None]:
    """Raise `Interrupted` on a stop signal. A hang-up that `nohup` ignores stays ignored."""
    earlier = {}
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                earlier[number] = signal.signal(number, _interrupt)
    try:
        yield
    except Exception as error:
        cause = error.__cause__ or error.__context__  # Python and libraries may wrap the stop.
        while cause is not None and not isinstance(cause, Interrupted):
            cause = cause.__cause__ or cause.__context__
        if cause is None:
            raise
        raise cause from None
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _leave(status: int, message: str) -> NoReturn:
    with suppress(OSError):  # The terminal may be gone.
        print(message, file=sys.stderr, flush=True)
    sys.exit(status)


def _without_secrets(words: Sequence[str]) -> list[str]:
    """What `--option` hands to a scheduler is no address of ours, and stays as it was typed."""
    return [
        word if before == "--option" or word.startswith("--option=") else without_credentials(word)
        for before, word in zip(["", *words], words, strict=False)
    ]


def run(app: typer.Typer, arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit: 0 done, 2 wrong input, 1 failed, 128 + N on signal N.

    With MWS_TRACEBACK set in the environment, errors keep their traceback.
    """
    try:
        with stop_signals():
            given = sys.argv[1:] if arguments is None else arguments
            app(args=_without_secrets(given), prog_name="mws")
    except Interrupted as stop:
        _leave(128 + stop.number, f"Stopped by {signal.Signals(stop.number).name}.")
    except (MwsError, MemoryError, OSError) as error:
        if os.environ.get("MWS_TRACEBACK"):
            raise
        if isinstance(error, MwsError):
            _leave(error.exit_status, f"Error: {error}")
        if isinstance(error, MemoryError):
            _leave(1, "Error: Out of memory. Ask for more, or use --block-shape or --roi.")
        _leave(1, f"Error: {error}")
    except RuntimeError as error:
        if "can't start new thread" not in str(error):
            raise
        _leave(1, "Error: No more threads can start. Lower --threads, or raise ulimit -v or -u.")
