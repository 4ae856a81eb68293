"""The segmentation parameters. Imports no NumPy, so that commands can declare flags from it."""

from dataclasses import dataclass
from typing import Literal

Offsets = tuple[tuple[int, ...], ...]
Values = Literal["affinity", "boundary", "priority", "signed"]

MAX_CHANNELS = 1024


@dataclass(frozen=True)
class Parameters:
    """Everything that decides the labels, besides the arrays themselves."""

    offsets: Offsets
    values: Values = "affinity"
    attractive: int | None = None
    bias: tuple[float, ...] | None = None
    strides: tuple[int, ...] | None = None
    random_strides: bool = False
    random_seed: int = 0
    noise: float = 0.0
    per_slice: bool = False
    min_size: int = 0
    small: Literal["merge", "drop"] = "merge"

    @property
    def attractive_channels(self) -> tuple[bool, ...]:
        """For each channel, whether it attracts."""
        if self.attractive is not None:
            return tuple(c < self.attractive for c in range(len(self.offsets)))
        return tuple(sum(map(abs, offset)) == 1 for offset in self.offsets)

    @property
    def signed(self) -> bool:
        """Whether each edge's sign, not its channel, decides its role."""
        return self.values == "signed" or self.bias is not None
