"""What a training run is asked to do. Imports no PyTorch, so that commands can declare flags."""

import math
from dataclasses import dataclass

from mws_cli.errors import InputError
from mws_cli.options.offsets import Offsets

LEVELS = range(2, 8)
WIDTHS = range(2, 513)
PATCH = (4, 112, 112)
SECTIONS_A_BATCH = 8
TILE = (12, 512, 512)
MINUTES = 10.0


@dataclass(frozen=True)
class Settings:
    """The network's size and how it learns. A checkpoint resumes only under equal settings.

    An empty `patch` and a `batch` of 0 are chosen to suit the data, by `dataset.fitted`.
    So are the images' `channels`, and `per_image`: whether each is normalised by itself.
    """

    offsets: Offsets
    width: int = 32
    levels: int = 4
    patch: tuple[int, ...] = ()
    batch: int = 0
    learning_rate: float = 0.008
    seed: int = 0
    ignore_label: int | None = None
    background_label: int | None = None
    channels: int = 1
    per_image: bool = False

    def __post_init__(self) -> None:
        _require_in("--width", self.width, WIDTHS)
        _require_in("--levels", self.levels, LEVELS)
        _require_in("--batch", self.batch, range(4097))
        _require_in("--random-seed", self.seed, range(2**63))
        _require_positive("--learning-rate", self.learning_rate)
        if self.background_label is not None and self.background_label == self.ignore_label:
            raise InputError("--background-label and --ignore-label are the same. Give only one.")
        if len(self.patch) not in (0, 2, 3):
            raise InputError(f"--patch takes Z,Y,X or Y,X. Got: {','.join(map(str, self.patch))}")


@dataclass(frozen=True)
class Budget:
    """Training ends at whichever limit comes first."""

    minutes: float | None = None
    iterations: int | None = None

    def __post_init__(self) -> None:
        for flag, limit in (("--minutes", self.minutes), ("--iterations", self.iterations)):
            if limit is not None:
                _require_positive(flag, limit)

    def spent(self, seconds: float, iterations: int) -> float:
        """The share that is used up, from 0 to 1."""
        by_time = seconds / (60 * (self.minutes or math.inf))
        return min(max(by_time, iterations / (self.iterations or math.inf)), 1.0)


def _require_in(flag: str, value: int, allowed: range) -> None:
    if value not in allowed:
        raise InputError(f"{flag} must be from {allowed[0]} to {allowed[-1]}. Got: {value}")


def _require_positive(flag: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise InputError(f"{flag} must be a number above 0. Got: {value}")
