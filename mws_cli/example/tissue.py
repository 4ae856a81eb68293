"""Synthetic neural tissue: densely packed, wandering neurites of many sizes, section by section."""

from dataclasses import dataclass

import numpy as np

_AREA_PER_NEURITE = 1300
_MARGIN = 40


def smooth_noise(rng: np.random.Generator, shape: tuple[int, ...], scale: float) -> np.ndarray:
    """Noise of about unit variance that varies over `scale` steps along every axis."""
    field = rng.standard_normal([int(size / scale) + 3 for size in shape], np.float32)
    for axis, size in reversed(list(enumerate(shape))):
        position = np.arange(size) / scale + rng.random()
        below = position.astype(int)
        angle = np.pi / 2 * np.sin(np.pi / 2 * (position - below)) ** 2
        angle = angle.astype(np.float32).reshape(-1, *[1] * (len(shape) - axis - 1))
        field = field.take(below, axis) * np.cos(angle) + field.take(below + 1, axis) * np.sin(
            angle
        )
    return field


def blur(image: np.ndarray, passes: int = 1) -> np.ndarray:
    """A binomial blur of a section."""
    for _ in range(passes):
        padded = np.pad(image, 1, mode="edge")
        rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
        image = (rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:]) / np.float32(16)
    return image


def outlines(section: np.ndarray) -> np.ndarray:
    """1 on both sides of each change of label, and 0 elsewhere."""
    padded = np.pad(section, 1, mode="edge")
    around = (padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:])
    return np.any([section != other for other in around], axis=0).astype(np.float32)


@dataclass(frozen=True)
class _Neurites:
    """Each neurite's elliptic profile in each section. All arrays are (sections, neurites)."""

    y: np.ndarray
    x: np.ndarray
    radius: np.ndarray
    stretch: np.ndarray
    angle: np.ndarray


def _grow(rng: np.random.Generator, shape: tuple[int, ...]) -> _Neurites:
    sections, height, width = shape[0], shape[1] + _MARGIN, shape[2] + _MARGIN
    count = max(4, height * width // _AREA_PER_NEURITE)

    def wander(scale: float) -> np.ndarray:
        return np.stack([smooth_noise(rng, (sections,), scale) for _ in range(count)], axis=1)

    size = rng.lognormal(np.log(13), 0.5, count).clip(6, 45)
    return _Neurites(
        y=rng.random(count) * height - _MARGIN / 2 + 9 * wander(9),
        x=rng.random(count) * width - _MARGIN / 2 + 9 * wander(9),
        radius=size * np.exp(0.2 * wander(6)),
        stretch=np.exp(rng.normal(0, 0.3, count) + 0.1 * wander(8)),
        angle=rng.random(count) * np.pi + 0.3 * wander(10),
    )


def _distance(cells: _Neurites, z: int, index: int, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """How far outside a profile each point lies, in units that let thin neurites hold their own."""
    at = (z, index)
    cos, sin = float(np.cos(cells.angle[at])), float(np.sin(cells.angle[at]))
    stretch, radius = float(cells.stretch[at]), float(cells.radius[at])
    dy, dx = y - float(cells.y[at]), x - float(cells.x[at])
    along, across = (dy * cos + dx * sin) / stretch, (dx * cos - dy * sin) * stretch
    return (np.sqrt(along * along + across * across) - radius) / radius**0.7


def _section(cells: _Neurites, z: int, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Give each point, at its warped position, to the nearest profile."""
    best, labels = np.full(y.shape, np.inf, np.float32), np.ones(y.shape, np.uint32)
    for index in range(cells.y.shape[1]):
        reach = 2 * cells.radius[z, index] + 50
        centre = (cells.y[z, index], cells.x[z, index])
        window = tuple(slice(max(0, int(c - reach)), max(0, int(c + reach))) for c in centre)
        distance = _distance(cells, z, index, y[window], x[window])
        labels[window][distance < best[window]] = index + 1
        np.minimum(best[window], distance, out=best[window])
    return labels


def neurons(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Labels from 1 that fill a (Z, Y, X) shape. Sections are about ten times thicker than wide."""
    cells = _grow(rng, shape)
    coarse = (shape[0] // 5 + 2, *shape[1:])
    bends = [
        np.stack([3 * smooth_noise(rng, shape[1:], 28) for _ in range(coarse[0])]) for _ in "yx"
    ]
    grid = np.indices(shape[1:], np.float32)
    labels = np.empty(shape, np.uint32)
    for z in range(shape[0]):
        step, part = z // 5, z % 5 / 5
        y, x = (
            plain
            + (1 - part) * bend[step]
            + part * bend[step + 1]
            + 0.6 * smooth_noise(rng, shape[1:], 9)
            for plain, bend in zip(grid, bends, strict=True)
        )
        labels[z] = _section(cells, z, y, x)
    present = np.bincount(labels.ravel()) > 0
    return np.cumsum(present, dtype=np.uint32)[labels]
