"""From the parameters to what the C core is told about a grid."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mws_cli.core.native import Run, ffi, lib, out_of_memory, pointer
from mws_cli.core.scratch import Scratch
from mws_cli.errors import InputError
from mws_cli.options.declarations import Parameters

# Resampling and linear output layers overshoot [0, 1] a little; logits and 0-255 are far out.
OVERSHOOT = 0.05

# No grid is this long, so longer offsets and strides act alike, and C's arithmetic cannot overflow.
_FAR = 2**40

_TYPES = {
    "uint8": lib.MWS_UINT8,
    "uint16": lib.MWS_UINT16,
    "float16": lib.MWS_FLOAT16,
    "float32": lib.MWS_FLOAT32,
    "float64": lib.MWS_FLOAT64,
}


def in_3d(values: Sequence[int], fill: int) -> tuple[int, ...]:
    """Pad a 2D shape, offset or position in front."""
    return (fill,) * (3 - len(values)) + tuple(max(-_FAR, min(int(v), _FAR)) for v in values)


def value_type(dtype: np.dtype) -> np.dtype:
    """The type in which values of this type go to the core."""
    if dtype.kind == "b":
        return np.dtype(np.uint8)
    if dtype.name not in _TYPES:
        raise InputError(
            f"Affinities of type {dtype.name} cannot be read. Convert them to one of: "
            f"{', '.join(_TYPES)}."
        )
    return np.dtype(dtype.name)


def strides_in_3d(parameters: Parameters) -> tuple[int, ...]:
    strides = in_3d(parameters.strides or (), 1)
    return (1, *strides[1:]) if parameters.per_slice else strides


def channel_specs(parameters: Parameters) -> list[dict[str, Any]]:
    biases = parameters.bias or (0.0,)
    specs = []
    for c, attracts in enumerate(parameters.attractive_channels):
        offset = in_3d(parameters.offsets[c], 0)
        role = lib.MWS_ATTRACTIVE if attracts else lib.MWS_REPULSIVE
        specs.append(
            {
                "offset": offset,
                "role": lib.MWS_UNUSED if parameters.per_slice and offset[0] else role,
                "invert": _inverts(parameters, attracts),
                "bias": biases[c if len(biases) > 1 else 0],
            }
        )
    return specs


def _inverts(parameters: Parameters, attracts: bool) -> bool:
    """Whether a channel's weight comes from 1 - value.

    The weight is an affinity where signs decide, and a priority where channels do.
    """
    if parameters.values == "signed":
        return False
    holds_affinity = (
        attracts if parameters.values == "priority" else parameters.values == "affinity"
    )
    return holds_affinity != (attracts or parameters.signed)


def create_grid(
    shape: Sequence[int],
    origin: Sequence[int],
    dtype: np.dtype,
    parameters: Parameters,
    mask: np.ndarray | None,
    scratch: Scratch | None,
) -> Any:
    """An empty C grid. Whoever holds it, such as a thread still loading, keeps its arrays alive."""
    bounded = parameters.values in ("affinity", "boundary")
    channels = ffi.new("mws_channel_spec[]", channel_specs(parameters))
    spec = {
        "shape": in_3d(shape, 1),
        "origin": in_3d(origin, 0),
        "strides": strides_in_3d(parameters),
        "type": _TYPES[dtype.name],
        "channel_count": len(channels),
        "channels": channels,
        "by_sign": parameters.signed,
        "random_strides": parameters.random_strides,
        "random_seed": parameters.random_seed % 2**64,
        "noise": parameters.noise,
        "lowest": -OVERSHOOT if bounded else -math.inf,
        "highest": 1 + OVERSHOOT if bounded else math.inf,
        "mask": pointer(mask, "uint8_t"),
    }
    if scratch:
        size = lib.mws_grid_storage_bytes(ffi.new("mws_grid_spec *", spec))
        spec["storage"] = pointer(scratch.zeros([size], np.uint8), "uint8_t")
        spec["components"] = pointer(scratch.zeros([math.prod(shape) + 1], np.uint32), "uint32_t")
        spec["most_band_edges"] = scratch.band_edges
    with Run() as run:
        handle = lib.mws_grid_create(run.handle, ffi.new("mws_grid_spec *", spec))
    if handle == ffi.NULL:
        raise out_of_memory()
    return ffi.gc(handle, lambda grid, _=spec: lib.mws_grid_destroy(grid))
