"""Masks, seeds and class scores of any type, in the forms that the core takes."""

import math

import numpy as np

from mws_cli.errors import InputError


def kept(mask: np.ndarray, threshold: float | None) -> np.ndarray:
    """A mask of any type as True for the voxels to segment. NaN is left out."""
    if threshold is not None:
        return mask >= threshold
    if mask.dtype.kind == "f":
        return (mask > 0) | (mask < 0)
    return mask if mask.dtype.kind == "b" else mask != 0


def seed_ids(seeds: np.ndarray, name: str = "The seeds") -> np.ndarray:
    """Seeds of any type as non-negative integers. Image editors often save them as floats."""
    if seeds.dtype.kind == "b":
        return seeds.astype(np.uint8)
    if seeds.dtype.kind == "u":
        return seeds
    low, high = float(seeds.min()), float(seeds.max())
    is_float = seeds.dtype.kind == "f"
    if not (low >= 0 and math.isfinite(high) and high < 2**64) or (is_float and (seeds % 1).any()):
        raise InputError(
            f"{name} must be whole numbers, 0 for none and positive otherwise, but range from "
            f"{low:g} to {high:g}. Save them as unsigned integers."
        )
    return seeds.astype(np.uint64) if is_float else seeds


def by_section(ids: np.ndarray, first: int) -> np.ndarray:
    """(Z, Y, X) IDs that differ between sections, of which the first has this number."""
    if ids.max() >= 2**32:
        raise InputError("--fragments-per-slice takes IDs under 2³². Renumber the fragments.")
    sections = np.arange(first, first + len(ids), dtype=np.uint64)[:, None, None] << np.uint64(32)
    unique = ids.astype(np.uint64)
    return np.add(unique, sections, out=unique, where=ids != 0)


def full_score(dtype: np.dtype, top: float) -> int:
    """The integer that stands for 1, in scores up to `top`: they may fill only some of the bits."""
    return next(full for full in (1, 255, 1023, 4095, np.iinfo(dtype).max) if top <= full)


def best_class(
    scores: np.ndarray, keep: np.ndarray | None, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """Of (K, ...) scores, the best class from 1, the lower in a tie, and its score."""
    best, classes = scores[0].copy(), np.ones(scores.shape[1:], np.uint16)
    for number, channel in enumerate(scores[1:], 2):
        np.putmask(classes, channel > best, number)
        np.maximum(best, channel, out=best)
    if scores.dtype.kind != "f":
        return classes, best
    if (np.isnan(best) if keep is None else np.isnan(best) & keep).any():
        raise InputError(
            f"The scores in {name} hold NaN. Replace it, or leave those voxels out with --mask."
        )
    return classes, best
