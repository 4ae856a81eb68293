"""Bring each channel of images to a mean of 0 and a standard deviation of 1."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mws_cli.errors import InputError


@dataclass(frozen=True)
class Normalization:
    """The brightness and contrast of each channel of some images, and their type."""

    mean: tuple[float, ...]
    deviation: tuple[float, ...]
    dtype: str

    @classmethod
    def of(cls, parts: Iterable[np.ndarray], name: str) -> "Normalization":
        """The statistics of all parts together. Their first axis holds the channels."""
        rows = []
        for part in parts:
            _require_finite(part, name)
            rows.append([(c.size, c.mean(dtype=np.float64), c.var(dtype=np.float64)) for c in part])
        return cls._pooled(np.array(rows), part.dtype.name)

    @classmethod
    def joined(cls, each: list["Normalization"], sizes: list[int]) -> "Normalization":
        """The statistics of several images together, from their own and their sizes."""
        if len(each) == 1:
            return each[0]
        rows = [
            [(size, mean, deviation**2) for mean, deviation in own.channels]
            for own, size in zip(each, sizes, strict=True)
        ]
        return cls._pooled(np.array(rows), each[0].dtype)

    @classmethod
    def _pooled(cls, rows: np.ndarray, dtype: str) -> "Normalization":
        """From a size, a mean and a variance for each part and channel."""
        found = []
        for sizes, means, variances in rows.transpose(1, 2, 0):
            mean = float(np.average(means, weights=sizes))
            variance = np.average(variances + (means - mean) ** 2, weights=sizes)
            found.append((mean, math.sqrt(variance)))
        means, deviations = zip(*found, strict=True)
        return cls(means, deviations, dtype)

    @property
    def channels(self) -> list[tuple[float, float]]:
        """Each channel's mean and deviation."""
        return list(zip(self.mean, self.deviation, strict=True))

    def apply(self, images: np.ndarray, name: str) -> np.ndarray:
        """The images as the network takes them. A channel that was flat becomes 0."""
        _require_finite(images, name)
        values = images.astype(np.float32, order="C")
        for channel, (mean, deviation) in zip(values, self.channels, strict=True):
            channel -= mean
            channel /= deviation or math.inf
        return values

    def is_far_from(self, other: "Normalization") -> bool:
        """Whether a network that knows only these images would be lost on the other ones."""
        return any(
            abs(mean - known_mean) > 2 * known or not 1 / 4 < deviation / known < 4
            for (known_mean, known), (mean, deviation) in zip(
                self.channels, other.channels, strict=True
            )
            if known
        )

    def __str__(self) -> str:
        mean, deviation = (",".join(f"{v:.4g}" for v in own) for own in (self.mean, self.deviation))
        return f"{self.dtype} with mean {mean} and standard deviation {deviation}"


def _require_finite(images: np.ndarray, name: str) -> None:
    if images.dtype.kind == "f" and not np.isfinite(images).all():
        raise InputError(f"{name} holds NaN or infinite values. Replace them with a grey value.")
