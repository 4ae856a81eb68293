"""Turn a user's options into checked parameters. The command and the Python function share this."""

from dataclasses import dataclass
from typing import Any

from mws_cli.errors import InputError
from mws_cli.options.arrangement import Arrangement, Header, arrange
from mws_cli.options.declarations import OF_DISTANCE, Options, Parameters, flag_of
from mws_cli.options.offsets import Offsets
from mws_cli.options.parsers import parse_roi
from mws_cli.text.wording import counted

AFFINITY_TYPES = ("bool", "uint8", "uint16", "float16", "float32", "float64")


@dataclass(frozen=True)
class Resolved:
    """The parameters, which resolve to the same again, and the part of the array that they pick."""

    parameters: Parameters
    arrangement: Arrangement
    roi: tuple[slice, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the labels."""
        return tuple(part.stop - part.start for part in self.roi)

    @property
    def crop(self) -> tuple[slice, ...]:
        """The channels in use, and the region."""
        return self.arrangement.channels, *self.roi

    @property
    def origin(self) -> tuple[int, ...]:
        """Where the labels start in the input."""
        return tuple(part.start for part in self.roi)


def resolve(header: Header, dtype: str, options: Options) -> Resolved:
    """Check the options against an array's header and the name of its type. Reads no data."""
    arrangement = arrange(header, options)
    if dtype not in AFFINITY_TYPES:
        raise InputError(
            f"The affinities are {dtype}, whose scale is unknown. Convert them to float32 in "
            "0 to 1, or to uint8 in 0 to 255. (Are these labels or an image?)"
        )
    offsets, shape = _offsets(options, arrangement), arrangement.spatial_shape
    _check_counts(options, len(offsets))
    roi = parse_roi(options.roi, shape)
    inferred: dict[str, Any] = {
        "offsets": offsets,
        "values": options.values or "affinity",
        "strides": _strides(options, len(offsets[0]), len(shape)),
        "channels": f"{arrangement.channels.start}:{arrangement.channels.stop}",
        "axes": arrangement.axes,
        "roi": ",".join(f"{part.start}:{part.stop}" for part in roi),
    }
    if options.mask_channel is not None and options.mask_threshold is None:
        inferred["mask_threshold"] = {"uint8": 127.5, "uint16": 32767.5}.get(dtype, 0.5)
    if options.spacing is not None and len(options.spacing) not in (len(shape), 3):
        raise InputError("--spacing needs 3 values: one for each of z, y, x.")
    return Resolved(Parameters(**vars(options) | inferred), arrangement, roi)


def check_alone(options: Options, masked: bool = False) -> None:
    """The checks that need no array, so that a batch can make them once and up front."""
    if options.random_strides and options.strides is None:
        raise InputError("--random-strides needs --strides, which sets the share of edges to keep.")
    if options.small == "drop" and not (options.min_size or options.is_automatic):
        raise InputError("--small drop needs --min-size, which says what is small.")
    if options.mask_threshold is not None and not masked and options.mask_channel is None:
        raise InputError("--mask-threshold needs --mask or --mask-channel.")
    if options.mask_channel is not None and masked:
        raise InputError("--mask and --mask-channel both give a mask. Leave one out.")
    if options.by_distance and options.values == "signed":
        raise InputError(
            "--fragment-method distance needs values from 0 to 1, not signed ones. Apply a sigmoid "
            "to them, or use --fragment-method mutex."
        )
    if options.map and options.values not in (None, "affinity"):
        raise InputError("--map says what a high value means. Leave out --values.")
    unused = [name for name in OF_DISTANCE if getattr(options, name) is not None]
    if unused and not (options.by_distance or options.is_automatic):
        raise InputError(f"{flag_of(unused[0])} needs --fragment-method distance.")
    if options.map_range and not options.is_automatic:
        raise InputError("--map-range needs --map.")


def _check_counts(options: Options, count: int) -> None:
    channels = counted(count, "channel")
    if (options.attractive or 0) > count:
        raise InputError(f"--attractive {options.attractive} is more than the {channels}.")
    if options.bias is not None and len(options.bias) not in (1, count):
        raise InputError(
            f"--bias has {len(options.bias)} values for {channels}. Give one, or one a channel."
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
    if (strides := options.strides) is None:
        return None
    if len(strides) not in (ndim, spatial, 2 if options.per_slice else ndim):
        raise InputError(
            f"--strides {','.join(map(str, strides))} has {counted(len(strides), 'value')}, "
            f"but needs {ndim}: one for each of {', '.join('zyx'[3 - ndim :])}."
        )
    return (1,) * (ndim - len(strides)) + strides


def check_roles(parameters: Parameters, divided: bool) -> None:
    """Refuse channels with which the Mutex Watershed would merge everything, or nothing.

    `divided` says that seeds, classes or a mask keep objects apart.
    """
    if parameters.signed and not parameters.by_distance:
        return
    roles = [
        attracts
        for attracts, offset in zip(parameters.attractive_channels, parameters.offsets, strict=True)
        if not (parameters.per_slice and len(offset) == 3 and offset[0])
    ]
    if all(roles) and not (divided or parameters.by_distance) and parameters.attractive is None:
        raise InputError(
            "Every channel attracts and nothing repels, so all voxels would merge into one "
            "segment. Add --auto, which chooses a method for such channels. Or make weak edges "
            "repel with --bias -0.5, or give --seeds or a --mask."
        )
    if not any(roles) and parameters.attractive is None:
        raise InputError(
            "No offset is one step along one axis, so no channel attracts and nothing would "
            "merge. Say how many of the first channels attract, with --attractive N."
        )
