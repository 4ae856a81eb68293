"""The inner loops of the checks, on levels: uint8 affinities from 1 to 255, and 0 for none."""

from collections.abc import Sequence

import numpy as np

from mws_cli.core.ids import compact
from mws_cli.core.native import ffi, lib, pointer


def excess(some: np.ndarray, others: np.ndarray, slack: int) -> tuple[int, int]:
    """How many pairs two flat arrays hold, and the squares of their differences over `slack`."""
    assert some.shape == others.shape
    sums, arrays = ffi.new("uint64_t[2]"), (ffi.from_buffer("uint8_t[]", x) for x in (some, others))
    lib.mws_level_excess(*arrays, some.size, slack, sums)
    return sums[0], sums[1]


def contradiction(
    levels: np.ndarray, offsets: Sequence[Sequence[int] | None], labels: np.ndarray
) -> tuple[int, int]:
    """The strength of the (C, Z, Y, X) edges that the labels contradict, and that of all."""
    assert levels.shape[1:] == labels.shape
    numbers = np.ascontiguousarray(labels if labels.dtype == np.uint32 else compact(labels)[2])
    sums, known = ffi.new("uint64_t[2]"), pointer(numbers, "uint32_t")
    for channel, offset in zip(np.ascontiguousarray(levels), offsets, strict=True):
        if offset:
            lib.mws_level_contradiction(
                pointer(channel, "uint8_t"), known, labels.shape, offset, sums
            )
    return sums[0], sums[1]
