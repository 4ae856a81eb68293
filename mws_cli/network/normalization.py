"""Bring images to a mean of 0 and a standard deviation of 1."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mws_cli.errors import InputError


@dataclass(frozen=True)
class Normalization:
    """The brightness and contrast of some images, and their type."""

    mean: float
    deviation: float
    dtype: str

    @classmethod
    def of(cls, parts: Iterable[np.ndarray], name: str) -> "Normalization":
        """The statistics of all parts together."""
        rows = []
        for part in parts:
            _require_finite(part, name)
            rows.append((part.size, part.mean(dtype=np.float64), part.var(dtype=np.float64)))
        sizes, means, variances = np.array(rows).T
        mean = float(np.average(means, weights=sizes))
        variance = np.average(variances + (means - mean) ** 2, weights=sizes)
        return cls(mean, math.sqrt(variance), part.dtype.name)

    def apply(self, images: np.ndarray, name: str) -> np.ndarray:
        """The images as the network takes them."""
        _require_finite(images, name)
        values = images.astype(np.float32, order="C")
        values -= self.mean
        values /= self.deviation or 1.0
        return values

    def is_far_from(self, other: "Normalization") -> bool:
        """Whether a network that knows only these images would be lost on the other ones."""
        shifted = abs(other.mean - self.mean) > 2 * self.deviation
        return shifted or not 1 / 4 < other.deviation / self.deviation < 4

    def __str__(self) -> str:
        return f"{self.dtype} with mean {self.mean:.4g} and standard deviation {self.deviation:.4g}"


def _require_finite(images: np.ndarray, name: str) -> None:
    if images.dtype.kind == "f" and not np.isfinite(images).all():
        raise InputError(f"{name} holds NaN or infinite values. Replace them with a grey value.")
