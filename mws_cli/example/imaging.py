"""A synthetic stand-in for serial-section EM: truth, an image, and a network's affinities."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mws_cli.example.tissue import blur, neurons, outlines, smooth_noise
from mws_cli.options.offsets import Offsets, preset
from mws_cli.progress import Progress, no_progress
from mws_cli.scheduling.cpus import granted_cpus
from mws_cli.volumes import for_each

DEFAULT_SHAPE = (20, 320, 320)


@dataclass(frozen=True)
class Example:
    """float32 affinities for the `isbi` offsets, uint32 truth from 1, and a uint8 image."""

    affinities: np.ndarray
    truth: np.ndarray
    raw: np.ndarray
    offsets: Offsets


def make_example(
    shape: Sequence[int] = DEFAULT_SHAPE, seed: int = 0, progress: Progress = no_progress
) -> Example:
    """Generate a (Z, Y, X) example. The same shape and seed give the same one.

    The affinities have a network's faults, in the places where the image is hard to read: they
    are blurred, miss stretches of faint membrane, and see false boundaries around organelles.
    """
    shape, offsets = tuple(shape), preset("isbi")
    progress("generating", 0.0)
    truth = neurons(np.random.default_rng(seed), shape)
    raw, affinities = np.empty(shape, np.uint8), np.empty((len(offsets), *shape), np.float32)

    def fill(z: int) -> None:
        rng = np.random.default_rng([seed, z])
        look = _appearance(rng, truth[z])
        raw[z] = _image(rng, look)
        for channel, offset in enumerate(offsets):
            affinities[channel, z] = _prediction(rng, look, _same(truth, z, offset), offset)

    for_each(fill, range(shape[0]), granted_cpus(), lambda done: progress("generating", done))
    return Example(affinities, truth, raw, offsets)


@dataclass(frozen=True)
class _Appearance:
    """What a section shows, each from 0 to 1. `faint` is where membranes fade."""

    membranes: np.ndarray
    organelles: np.ndarray
    faint: np.ndarray


def _appearance(rng: np.random.Generator, section: np.ndarray) -> _Appearance:
    membranes = (1.5 * blur(outlines(section), 2)).clip(0, 1)
    inside = blur(membranes, 6) < 0.05
    organelles = blur(((smooth_noise(rng, section.shape, 11) > 1.7) & inside).astype(np.float32), 2)
    faint = (0.7 * (smooth_noise(rng, section.shape, 14) - 1)).clip(0, 0.85)
    return _Appearance(membranes, organelles, faint)


def _image(rng: np.random.Generator, look: _Appearance) -> np.ndarray:
    shape = look.faint.shape
    vesicles = blur((smooth_noise(rng, shape, 3) > 2).astype(np.float32))
    grey = 165 + 5 * rng.standard_normal() + 9 * smooth_noise(rng, shape, 40)
    grey -= 105 * look.membranes * (1 - look.faint) + 70 * look.organelles + 45 * vesicles
    grey += 9 * smooth_noise(rng, shape, 2.5) + 9 * rng.standard_normal(shape, np.float32)
    return grey.clip(0, 255).astype(np.uint8)


def _moved(section: np.ndarray, offset: Sequence[int]) -> np.ndarray:
    """`section[p + offset]`, continued outwards at the border."""
    (height, width), (dy, dx) = section.shape, offset[-2:]
    padded = np.pad(section, [(max(0, -step), max(0, step)) for step in (dy, dx)], mode="edge")
    return padded[max(0, dy) :, max(0, dx) :][:height, :width]


def _same(truth: np.ndarray, z: int, offset: Sequence[int]) -> np.ndarray:
    return (truth[z] == _moved(truth[max(0, z + offset[0])], offset)).astype(np.float32)


def _prediction(
    rng: np.random.Generator, look: _Appearance, same: np.ndarray, offset: Sequence[int]
) -> np.ndarray:
    """One channel of one section: logits with blur, doubt and noise, through a sigmoid."""
    shape, length = same.shape, math.hypot(*offset)
    is_step = length == 1 and not offset[0]
    parted = (2.2 * blur(1 - same, 2)).clip(0, 1) if is_step else blur(1 - same, 2)
    faint = np.maximum(look.faint, _moved(look.faint, offset))
    clutter = np.abs(look.organelles - _moved(look.organelles, offset)) * (2.5 if is_step else 0.7)
    logits = (5.5 - 0.08 * length - 1.5 * abs(offset[0])) * (1 - 1.7 * parted * (1 - 0.7 * faint))
    logits -= 5 * clutter + 1.5 * look.membranes
    logits += 0.7 * smooth_noise(rng, shape, 7) + 0.25 * smooth_noise(rng, shape, 2)
    return 1 / (1 + np.exp(-logits))
