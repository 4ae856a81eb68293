"""Turn a user's options into checked parameters. The command and the Python function share this."""

import math
from dataclasses import asdict, dataclass
from typing import Any, get_args

import numpy as np

from mws_cli.core.arrangement import Arrangement, Header, arrange
from mws_cli.core.options import Options, parse_floats, parse_integers, parse_roi, whole_number
from mws_cli.core.parameters import Offsets, Parameters, Values
from mws_cli.errors import InputError

AFFINITY_TYPES = ("bool", "uint8", "uint16", "float16", "float32", "float64")


@dataclass(frozen=True)
class Resolved:
    """Checked options. `dtype` is the labels' type, or None for uint32 or whatever they need."""

    parameters: Parameters
    arrangement: Arrangement
    roi: tuple[slice, ...]
    mask_threshold: float | None
    dtype: str | None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the labels."""
        return tuple(part.stop - part.start for part in self.roi)

    @property
    def origin(self) -> tuple[int, ...]:
        """Where the labels start in the input."""
        return tuple(part.start for part in self.roi)

    def options(self) -> Options:
        """Options of plain values that leave nothing to infer, and resolve to the same again."""
        channels = self.arrangement.channels
        return Options(
            **asdict(self.parameters),
            channels=f"{channels.start}:{channels.stop}",
            axes=self.arrangement.axes,
            roi=",".join(f"{part.start}:{part.stop}" for part in self.roi),
            mask_threshold=self.mask_threshold,
            dtype=self.dtype,
        )


def resolve(
    header: Header, dtype: np.dtype, options: Options, masked: bool = False, seeded: bool = False
) -> Resolved:
    """Check the options against an array's header. Reads no data."""
    check_alone(options, masked)
    arrangement = arrange(header, options)
    if dtype.name not in AFFINITY_TYPES:
        raise InputError(
            f"The affinities are {dtype.name}, whose scale is unknown. Convert them to float32 in "
            "0 to 1, or to uint8 in 0 to 255. (Are these labels or an image?)"
        )
    parameters = _parameters(options, arrangement)
    _check_roles(parameters, seeded)
    roi = parse_roi(options.roi, arrangement.spatial_shape)
    threshold = None if options.mask_threshold is None else float(options.mask_threshold)
    return Resolved(parameters, arrangement, roi, threshold, _label_type(options.dtype))


def check_alone(options: Options, masked: bool = False) -> None:
    """The checks that need no array, so that a batch can make them once and up front."""
    _one_of(options.values or "affinity", get_args(Values), "--values")
    _one_of(options.small, ("merge", "drop"), "--small")
    _count(options.min_size, "--min-size")
    _count(options.random_seed, "--random-seed", 2**64 - 1)
    _label_type(options.dtype)
    if options.attractive is not None:
        _count(options.attractive, "--attractive")
    if options.bias is not None:
        parse_floats(options.bias, "--bias")
    if parse_floats(options.noise, "--noise")[0] < 0:
        raise InputError(f"--noise is a standard deviation, so at least 0. Got: {options.noise}")
    if options.strides is not None:
        strides = parse_integers(options.strides, "--strides")
        if max(strides) >= 2**31:
            raise InputError(f"--strides must be under 2³¹ on every axis. Got: {options.strides}")
    elif options.random_strides:
        raise InputError("--random-strides needs --strides, which sets the share of edges to keep.")
    if options.small == "drop" and not options.min_size:
        raise InputError("--small drop needs --min-size, which says what is small.")
    if options.mask_threshold is not None:
        parse_floats(options.mask_threshold, "--mask-threshold")
        if not masked:
            raise InputError("--mask-threshold needs --mask.")


def _one_of(value: Any, allowed: tuple[str, ...], flag: str) -> None:
    if value not in allowed:
        raise InputError(f"{flag} is one of {', '.join(allowed)}. Got: {value}")


def _count(value: Any, flag: str, most: int = 2**63 - 1) -> int:
    try:
        if 0 <= (number := whole_number(value)) <= most:
            return number
    except ValueError:
        pass
    raise InputError(f"{flag} is a whole number from 0 to {most:,}. Got: {value}")


def _label_type(dtype: Any) -> str | None:
    if dtype is None:
        return None
    try:
        if np.dtype(dtype).kind in "iu":
            return str(np.dtype(dtype).name)
    except (TypeError, ValueError, SyntaxError):
        pass
    raise InputError(f"--dtype is an integer type, such as uint16, uint32 or uint64. Got: {dtype}")


def _parameters(options: Options, arrangement: Arrangement) -> Parameters:
    offsets = _offsets(options, arrangement)
    count = len(offsets)
    attractive = options.attractive
    if attractive is not None and (attractive := whole_number(attractive)) > count:
        raise InputError(f"--attractive {attractive} is more than the {count} channels.")
    bias = None if options.bias is None else parse_floats(options.bias, "--bias")
    if bias is not None and len(bias) not in (1, count):
        raise InputError(f"--bias has {len(bias)} values for {count} channels. Give 1 or {count}.")
    return Parameters(
        offsets=offsets,
        values=options.values or "affinity",  # type: ignore[arg-type]
        attractive=attractive,
        bias=bias,
        strides=_strides(options, len(offsets[0]), len(arrangement.spatial_shape)),
        random_strides=bool(options.random_strides),
        random_seed=whole_number(options.random_seed),
        noise=float(options.noise),
        per_slice=bool(options.per_slice),
        min_size=whole_number(options.min_size),
        small=options.small,  # type: ignore[arg-type]
    )


def _offsets(options: Options, arrangement: Arrangement) -> Offsets:
    """The offsets, with at least as many axes as the array."""
    offsets, shape = arrangement.offsets, arrangement.spatial_shape
    if len(offsets[0]) >= len(shape):
        return offsets
    if shape[0] > 1 and not options.per_slice:
        raise InputError(
            f"The offsets have 2 axes, but the array is a volume of {shape[0]} sections. "
            "Give z,y,x offsets, or add --per-slice to segment each section on its own."
        )
    return tuple((0, *offset) for offset in offsets)


def _strides(options: Options, ndim: int, spatial: int) -> tuple[int, ...] | None:
    """The strides, with as many axes as the offsets."""
    if options.strides is None:
        return None
    strides = parse_integers(options.strides, "--strides")
    if len(strides) not in (ndim, spatial, 2 if options.per_slice else ndim):
        raise InputError(
            f"--strides {','.join(map(str, strides))} has {len(strides)} values, but needs {ndim}: "
            f"one for each of {', '.join('zyx'[3 - ndim :])}."
        )
    return (1,) * (ndim - len(strides)) + strides


def _check_roles(parameters: Parameters, seeded: bool) -> None:
    if parameters.signed:
        return
    roles = [
        attracts
        for attracts, offset in zip(parameters.attractive_channels, parameters.offsets, strict=True)
        if not (parameters.per_slice and len(offset) == 3 and offset[0])
    ]
    if all(roles) and not seeded:
        raise InputError(
            "Every channel attracts and nothing repels, so all voxels would merge into one "
            "segment. Add --bias -0.5 to make weak edges repel, or give --seeds or long-range "
            "channels."
        )
    if not any(roles) and parameters.attractive is None:
        raise InputError(
            "No offset is one step along one axis, so no channel attracts and nothing would "
            "merge. Say how many of the first channels attract, with --attractive N."
        )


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


def check_fits(labels: np.ndarray, dtype: str | None, segments: int) -> np.dtype:
    """The type to store labels in. IDs are never wrapped."""
    wanted = np.dtype(dtype or labels.dtype)
    if not np.can_cast(labels.dtype, wanted) and (top := int(labels.max())) > np.iinfo(wanted).max:
        raise InputError(
            f"The result has {segments:,} segments with IDs up to {top:,}, but {wanted} holds at "
            f"most {np.iinfo(wanted).max:,}. Leave out --dtype, or use {labels.dtype}."
        )
    return wanted
