"""How a job tells of its progress."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Told a stage's name and the fraction of it that is done, in the thread that runs the job."""


def no_progress(stage: str, fraction: float) -> None:
    """A `Progress` that shows nothing."""


Tell = Callable[[str], object]
"""Given a line for people as soon as it is known."""


def tell_nobody(message: str) -> None:
    """A `Tell` that shows nothing."""
