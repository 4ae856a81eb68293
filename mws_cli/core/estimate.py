"""The memory that the core will need, from a volume's header alone."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from mws_cli.core.grid_spec import channel_specs, in_3d, strides_in_3d, value_type
from mws_cli.core.native import lib
from mws_cli.options.declarations import Parameters

# Labels, components and the union-find forest; then the edges that a band hands to the solver.
# The second depends on the data: this is what networks' output takes, and noise takes more.
BYTES_PER_VOXEL = 13
WORKING_BYTES_PER_EDGE = 2
_MORE_BY_DISTANCE = 2


def estimate_bytes(shape: Sequence[int], dtype: DTypeLike, parameters: Parameters) -> int:
    """The core's peak for typical affinities, labels included."""
    stored, edges = _stored_bytes_and_edges(shape, dtype, parameters)
    working = edges * WORKING_BYTES_PER_EDGE
    if parameters.by_distance:
        working = math.prod(shape) * _MORE_BY_DISTANCE
    return round(stored + working + math.prod(shape) * BYTES_PER_VOXEL)


def streamed_bytes(shape: Sequence[int], dtype: DTypeLike, parameters: Parameters) -> int:
    """What can be on disk: the edges, the labels and the components."""
    stored, _ = _stored_bytes_and_edges(shape, dtype, parameters)
    return round(stored) + math.prod(shape) * (8 + 4 * parameters.needs_plain_copy)


def _stored_bytes_and_edges(
    shape: Sequence[int], dtype: DTypeLike, parameters: Parameters
) -> tuple[float, float]:
    stored = edges = 0.0
    thinning = math.prod(strides_in_3d(parameters))
    for channel in channel_specs(parameters):
        if channel["role"] == lib.MWS_UNUSED:
            continue
        lengths = zip(in_3d(shape, 1), channel["offset"], strict=True)
        inside = math.prod(max(length - abs(step), 0) for length, step in lengths)
        kept = inside / thinning if channel["role"] == lib.MWS_REPULSIVE else inside
        edges += kept
        stored += inside if parameters.random_strides else kept
    copies = 1 + parameters.needs_plain_copy
    return copies * stored * _code_bytes(value_type(np.dtype(dtype)), parameters), edges


def _code_bytes(dtype: np.dtype, parameters: Parameters) -> int:
    if dtype == np.uint8 and not parameters.noise and not parameters.random_strides:
        return 1
    return 8 if dtype == np.float64 else 4
