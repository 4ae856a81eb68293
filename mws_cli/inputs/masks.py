"""Masks and seeds of any type, in the forms that the core takes."""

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
            f"{name} must be whole numbers, 0 for no seed and positive otherwise, but range from "
            f"{low:g} to {high:g}. Save them as unsigned integers."
        )
    return seeds.astype(np.uint64) if is_float else seeds
