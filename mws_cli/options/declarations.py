"""The options that decide the labels, each declared once. No NumPy here.

A field of `Options` is a flag of `segment`, `batch` and `blocks plan`, a key in reports and
metadata, and a part of the digest by which finished work is known.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Literal, Self, get_args

from mws_cli.options.offsets import Offsets, format_offsets
from mws_cli.options.parsers import (
    parse_choice,
    parse_count,
    parse_floats,
    parse_integer_type,
    parse_interval,
    parse_number,
    parse_spacing,
    parse_strides,
    parse_switch,
    parse_threshold,
)

Values = Literal["affinity", "boundary", "priority", "signed"]
Map = Literal["boundary", "interior", "foreground"]
Parser = Callable[[Any, str], Any]

INPUT, EDGES, OBJECTS, OUTPUT = "Input", "Edges", "Objects", "Output"

OF_DISTANCE = ("boundary_level", "spacing")
OF_THE_WATERSHED = (
    *("bias", "noise", "min_affinity", "min_size", "small", "fragment_method"),
    *OF_DISTANCE,
)


def option(
    default: Any, metavar: str | None, section: str, text: str, parse: Parser | None = None
) -> Any:
    """A field with its help. One without `parse` can be read only beside the array."""
    declared = {"metavar": metavar, "section": section, "help": text, "parse": parse}
    return field(default=default, metadata=declared, kw_only=True)


def switch(section: str, text: str) -> Any:
    return option(False, None, section, text, parse_switch)


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


@dataclass(frozen=True)
class Options:
    """Takes each flag's text or Python values, and holds them parsed."""

    auto: bool = switch(
        INPUT, "Choose from the data whatever the other flags leave open, and print the choice."
    )
    map: Map | None = option(
        None,
        "KIND",
        INPUT,
        "The input has one value a voxel. boundary: high on membranes. interior: low on them. "
        "foreground: high in objects, and the rest becomes 0. Implies --auto.",
        partial(parse_choice, allowed=get_args(Map)),
    )
    map_range: tuple[float, float] | None = option(
        None,
        "LOW,HIGH",
        INPUT,
        "The map's values that stand for 0 and 1. Default: from the data.",
        parse_interval,
    )
    offsets: Any = option(
        None,
        "SPEC",
        INPUT,
        "Each channel's z,y,x step: isbi, isbi-2d, cremi, nearest, a JSON list, or a file. "
        "Default: the input's metadata.",
    )
    values: Values | None = option(
        None,
        "KIND",
        INPUT,
        "What a high value means. affinity (default): the same object. boundary: different "
        "objects. priority: a strong edge, of either role. signed: attraction, and negative "
        "repels.",
        partial(parse_choice, allowed=get_args(Values)),
    )
    channels: Any = option(None, "A:B", INPUT, "Use channels A to B-1 only.")
    axes: str | None = option(
        None, "ORDER", INPUT, "The file's axis order, such as zyxc, if its metadata lacks it."
    )
    roi: Any = option(None, "Z0:Z1,Y0:Y1,X0:X1", INPUT, "Segment this part only.")
    time: int | None = option(
        None, "I", INPUT, "Take this time point of a series, from 0.", parse_count
    )
    attractive: int | None = option(
        None,
        "N",
        EDGES,
        "The first N channels attract, the rest repel. Default: one-step offsets attract.",
        parse_count,
    )
    bias: tuple[float, ...] | None = option(
        None,
        "B,...",
        EDGES,
        "Add this to the affinities (one value, or one a channel); the sign then decides each "
        "edge's role.",
        parse_floats,
    )
    strides: tuple[int, ...] | None = option(
        None, "Z,Y,X", EDGES, "Keep repulsive channels' edges on this lattice only.", parse_strides
    )
    random_strides: bool = switch(EDGES, "Keep as many, but at random places.")
    noise: float = option(
        0.0,
        "SIGMA",
        EDGES,
        "Add Gaussian noise, to break 8-bit input's ties.",
        partial(parse_number, least=0),
    )
    random_seed: int = option(
        0,
        "N",
        EDGES,
        "For --random-strides and --noise. Default: 0.",
        partial(parse_count, most=2**64 - 1),
    )
    mask_threshold: float | None = option(
        None, "T", OBJECTS, "Mask the voxels where the mask is below T.", parse_number
    )
    mask_channel: int | None = option(
        None,
        "C",
        OBJECTS,
        "Channel C of the affinities' file is the mask. Its threshold is by default half the "
        "range.",
        parse_count,
    )
    split_seeds: bool = switch(OBJECTS, "Each connected blob in --seeds is a seed of its own.")
    fragments_per_slice: bool = switch(
        OBJECTS, "The given fragments' IDs start again in each section: keep them apart."
    )
    per_slice: bool = switch(OBJECTS, "Segment each section in 2D. IDs stay unique.")
    fragment_method: Literal["mutex", "distance"] = option(
        "mutex",
        "mutex|distance",
        OBJECTS,
        "The first labels come from the Mutex Watershed (default), or from a watershed on the "
        "distance to the boundaries.",
        partial(parse_choice, allowed=("mutex", "distance")),
    )
    boundary_level: float | None = option(
        None,
        "T",
        OBJECTS,
        "For distance: voxels with a mean affinity up to T are boundary. Default: from the data.",
        partial(parse_number, least=0, most=1),
    )
    spacing: tuple[float, ...] | None = option(
        None,
        "Z,Y,X",
        OBJECTS,
        "For distance: the voxel's sides, with 0 for an axis of separate sections. Default: from "
        "the voxel size and the data.",
        parse_spacing,
    )
    min_affinity: float | None = option(
        None,
        "T",
        OBJECTS,
        "Segments whose mean affinity is below T become 0, as background.",
        parse_number,
    )
    min_size: int = option(0, "N", OBJECTS, "Remove the segments under N voxels.", parse_count)
    small: Literal["merge", "drop"] = option(
        "merge",
        "merge|drop",
        OBJECTS,
        "They join a neighbour (default), or become 0.",
        partial(parse_choice, allowed=("merge", "drop")),
    )
    agglomerate: float | str | None = option(
        None,
        "T|auto",
        OBJECTS,
        "Then merge neighbours while the mean affinity between them is above T.",
        parse_threshold,
    )
    dtype: str | None = option(
        None,
        "TYPE",
        OUTPUT,
        "The labels' type. Default: uint32, or uint64 if needed.",
        parse_integer_type,
    )

    def __post_init__(self) -> None:
        for declared in fields(Options):
            value, parse = getattr(self, declared.name), declared.metadata["parse"]
            is_off = value is False or (isinstance(value, str) and value.lower() == "none")
            if declared.default is None and is_off:
                object.__setattr__(self, declared.name, None)
            elif parse and value is not declared.default:
                object.__setattr__(self, declared.name, parse(value, flag_of(declared.name)))

    def changed(self) -> dict[str, Any]:
        """The options that are not at their default."""
        values = ((f.name, getattr(self, f.name), f.default) for f in fields(Options))
        return {
            name: value
            for name, value, default in values
            if (value is not None if default is None else value != default)
        }

    @property
    def by_distance(self) -> bool:
        return self.fragment_method == "distance"

    @property
    def is_automatic(self) -> bool:
        return self.auto or self.map is not None

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        """The options in a mapping that also holds other things."""
        return cls(**{f.name: values[f.name] for f in fields(cls) if f.name in values})


@dataclass(frozen=True)
class Parameters(Options):
    """Options that have met an array: nothing in them is left to infer."""

    offsets: Offsets = ()
    values: Values = "affinity"

    @property
    def attractive_channels(self) -> tuple[bool, ...]:
        """For each channel, whether it attracts."""
        if self.attractive is not None:
            return tuple(c < self.attractive for c in range(len(self.offsets)))
        return tuple(sum(map(abs, offset)) == 1 for offset in self.offsets)

    @property
    def needs_plain_copy(self) -> bool:
        """Mean affinities are those before bias and noise, which rounding would not give back."""
        uses_means = (self.min_affinity, self.agglomerate) != (None, None) or self.by_distance
        return uses_means and bool(self.bias or self.noise)

    @property
    def signed(self) -> bool:
        """Whether each edge's sign, not its channel, decides its role."""
        return self.values == "signed" or self.bias is not None


def as_flags(values: Mapping[str, Any], unsetting: bool = False) -> list[str]:
    """The words that give these options on a command line.

    None and False give none, unless they are to undo earlier flags.
    """
    words = []
    for name, value in values.items():
        if unsetting and (value is None or value is False):
            words += [flag_of(name), "none"] if value is None else [flag_of(f"no_{name}")]
        elif name == "offsets" and isinstance(value, tuple):
            value = format_offsets(value)
        elif isinstance(value, tuple | float):
            value = ",".join(
                f"{item:.6g}" for item in (value if isinstance(value, tuple) else [value])
            )
        if value is not None and value is not False:
            words += [flag_of(name), *[str(value)] * (value is not True)]
    return words
