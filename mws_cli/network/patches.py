"""Random training patches: flipped, turned by quarters, elastically deformed and relit.

All in-plane changes are one map from patch pixels to image positions, shared by the sections of a
patch, so the image is interpolated once and the labels not at all. Targets are computed afterwards,
from the deformed labels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mws_cli.affinities.ideal import ideal_affinities
from mws_cli.options.offsets import Offsets

KNOT_SPACING = 48  # pixels between the control points of the deformation
KNOT_JITTER = 4.0  # their standard deviation, in pixels
CONTRAST_JITTER = 0.15
BRIGHTNESS_JITTER = 0.15  # in standard deviations of the training images
LEAST_LABELLED = 0.05
TRIES = 20
BACKGROUND = -1


class Example(NamedTuple):
    """A normalised image (C, Z, Y, X) and its labels (Z, Y, X). Label 0 marks ignored voxels.

    Every edge that touches the label BACKGROUND is a boundary.
    """

    images: np.ndarray
    labels: np.ndarray


class Examples:
    """All training images. Each is drawn as often as its labelled voxels are many."""

    def __init__(self, each: Sequence[Example]) -> None:
        self.each = each
        self._ends = np.cumsum([np.count_nonzero(example.labels) for example in each])

    def draw(self, random: np.random.Generator) -> Example:
        if len(self.each) == 1:
            return self.each[0]
        return self.each[np.searchsorted(self._ends, random.integers(self._ends[-1]), "right")]


class Batch(NamedTuple):
    """Images (N, C, Z, Y, X); boolean boundaries and edges that exist (channels, N, Z, Y, X)."""

    images: Tensor
    boundaries: Tensor
    exists: Tensor


def draw_batch(
    examples: Examples,
    offsets: Offsets,
    shape: tuple[int, ...],
    count: int,
    random: np.random.Generator,
) -> Batch:
    """`count` patches with their targets."""
    patches = [_labelled_patch(examples.draw(random), shape, random) for _ in range(count)]
    images, labels = map(np.stack, zip(*patches, strict=True))
    same, exists = ideal_affinities(labels, offsets, labels == 0)
    return Batch(*map(torch.from_numpy, (images, ~same | (labels == BACKGROUND), exists)))


def draw_patch(example: Example, shape: tuple[int, ...], random: np.random.Generator) -> Example:
    """One patch, of a shape no deeper than the example."""
    first = random.integers(len(example.labels) - shape[0] + 1)
    sections = slice(first, first + shape[0])
    y, x = _positions(shape[1:], example.labels.shape[1:], random)
    labels = example.labels[sections, np.rint(y).astype(np.intp), np.rint(x).astype(np.intp)]
    images = np.stack([_interpolate(channel[sections], y, x) for channel in example.images])
    per_section = (*images.shape[:2], 1, 1)
    images *= np.exp(random.normal(0, CONTRAST_JITTER, per_section)).astype(np.float32)
    images += random.normal(0, BRIGHTNESS_JITTER, per_section).astype(np.float32)
    order = random.choice((1, -1))
    return Example(images[:, ::order], labels[::order])


def _labelled_patch(
    example: Example, shape: tuple[int, ...], random: np.random.Generator
) -> Example:
    """Where labels are sparse, try a few places, so that an iteration is seldom wasted."""
    for _ in range(TRIES):
        patch = draw_patch(example, shape, random)
        if np.count_nonzero(patch.labels) >= LEAST_LABELLED * patch.labels.size:
            break
    return patch


def _positions(
    patch: tuple[int, ...], section: tuple[int, ...], random: np.random.Generator
) -> np.ndarray:
    """For each pixel of the patch, its (y, x) in the section, which is mirrored at its borders."""
    knots = random.normal(0, KNOT_JITTER, (1, 2, *(size // KNOT_SPACING + 2 for size in patch)))
    shifts = functional.interpolate(
        torch.from_numpy(knots.astype(np.float32)), patch, mode="bicubic", align_corners=True
    )
    positions = np.indices(patch, np.float32) + shifts[0].numpy()
    if random.random() < 0.5:  # with the flips below, this gives every quarter turn
        positions, patch = positions[::-1], patch[::-1]
    for along, size, limit in zip(positions, patch, section, strict=True):
        if random.random() < 0.5:
            along[:] = size - 1 - along
        along += random.integers(max(limit - size, 0) + 1)
        period = max(2 * (limit - 1), 1)
        along[:] = (limit - 1 - np.abs(along % period - (limit - 1))).clip(0, limit - 1)
    return positions


def _interpolate(images: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    height, width = images.shape[1:]
    grid = np.stack([(2 * x + 1) / width - 1, (2 * y + 1) / height - 1], axis=-1)
    sampled = functional.grid_sample(
        torch.from_numpy(images)[None], torch.from_numpy(grid)[None], align_corners=False
    )
    return sampled[0].numpy()
