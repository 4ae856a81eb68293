"""Where a volume lies in the world, and the names of axes and units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

ORIGIN_KEY = "origin_at"  # In the record of mws. Releases up to 0.2.0 wrote none.

_UNITS = {
    "angstrom": ("å", "Å", "\\u00c5"),
    "picometer": ("pm",),
    "nanometer": ("nm",),
    "micrometer": ("um", "µm", "μm", "\\u00b5m", "micron", "microns"),
    "millimeter": ("mm",),
    "centimeter": ("cm",),
    "meter": ("m",),
    "inch": ("in",),
}
_NANOMETERS = dict(zip(_UNITS, (0.1, 1e-3, 1, 1e3, 1e6, 1e7, 1e9, 2.54e7), strict=True))
_LARGEST = 1e100  # So that no arithmetic overflows.
_PLACING = ("voxel_size", "resolution", "element_size_um", "pixelResolution", "transform", "affine")
_AXES = {
    "c": ("c", "ch", "channel", "channels", "offset", "offsets", "affinity", "affinities"),
    "t": ("t", "time", "b", "batch", "n", "sample"),
    "z": ("z", "depth"),
    "y": ("y", "height"),
    "x": ("x", "width"),
}


def spelled_unit(unit: str) -> str | None:
    """A unit of length as OME-Zarr spells it, or None if it is not one that we know."""
    plain = unit.strip().lower().replace("metre", "meter")
    for name, others in _UNITS.items():
        if plain in (name, name + "s", *others):
            return name
    return None


def short_unit(unit: str) -> str:
    """A unit's ASCII symbol, where it has one."""
    name = spelled_unit(unit)
    return unit if name is None else name if name in ("angstrom", "inch") else _UNITS[name][0]


def axis_letters(names: Any, ndim: int) -> str | None:
    """Axis names as one letter each, or None unless they name every axis, and each only once."""
    if isinstance(names, str):
        names = names.split(",") if "," in names else list(names)
    if not isinstance(names, list | tuple) or len(names) != ndim:
        return None
    letters = ""
    for entry in names:
        name = str(entry.get("name", entry.get("key")) if isinstance(entry, dict) else entry)
        known = [key for key, words in _AXES.items() if name.strip(" ^").lower() in words]
        is_channel = name.endswith("^") or (
            isinstance(entry, dict) and entry.get("type") == "channel"
        )
        letters += known[0] if known else "c" if is_channel else "?"
    named = letters.replace("t", "")
    return letters if "?" not in letters and len(set(named)) == len(named) else None


def axes_from_attributes(attributes: Mapping[str, Any], ndim: int) -> str | None:
    """The axis order that funlib, xarray or plain `axes` attributes give."""
    keys = ("axis_names", "axes", "_ARRAY_DIMENSIONS", "DIMENSION_LABELS")
    return next(filter(None, (axis_letters(attributes.get(key), ndim) for key in keys)), None)


def _numbers(value: Any) -> tuple[float, ...] | None:
    if not isinstance(value, list | tuple) or not value:
        return None
    if not all(isinstance(item, int | float) and abs(item) < _LARGEST for item in value):
        return None
    return _tidy(value)


def _tidy(values: Sequence[float]) -> tuple[float, ...]:
    """Whole numbers as integers, which is what funlib expects."""
    return tuple(int(value) if value == int(value) else float(value) for value in values)


def _rounded(value: float, beside: float = 0) -> float:
    """Without the noise of arithmetic on it and on the number beside it."""
    largest = max(abs(value), abs(beside))
    return round(value, 13 - math.floor(math.log10(largest))) if largest else 0


def _whole(values: tuple[float, ...] | None) -> tuple[float, ...] | None:
    """With integers for what float32, or TIFF's fractions, have nearly kept whole."""
    return values and tuple(
        round(v) if abs(v - round(v)) <= min(2e-7 * abs(v), 1e-3) else v for v in values
    )


def copies_origin(attributes: Mapping[str, Any]) -> bool:
    """Whether a release wrote these that passed on its input's origin, corner or centre."""
    return isinstance(record := attributes.get("mws"), dict) and ORIGIN_KEY not in record


@dataclass(frozen=True)
class Geometry:
    """Voxel size, world position of the first voxel's corner, and units. Each is None if unknown.

    A `View` has one entry for each spatial axis, in z, y, x order.

    Attributes:
        doubt: what was seen but not understood.
        zero_is_centre: with no origin stated, the format puts the first voxel's centre at 0.
        is_copied: see `copies_origin`. Opening a volume settles it.
    """

    voxel_size: tuple[float, ...] | None = None
    origin: tuple[float, ...] | None = None
    units: tuple[str, ...] | None = None
    doubt: str | None = field(default=None, compare=False)
    zero_is_centre: bool = field(default=False, compare=False)
    is_copied: bool = field(default=False, compare=False)

    @property
    def is_measured(self) -> bool:
        """Unit voxels are what writers put where they know nothing. An origin then counts them."""
        return bool(self.units or set(self.voxel_size or ()) - {1})

    @property
    def is_known(self) -> bool:
        return self.is_measured or any(self.origin or ())

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any]) -> "Geometry":
        """Read funlib's attributes, old or new; COSEM's `transform`; or `element_size_um`."""
        if isinstance(transform := attributes.get("transform"), dict) and "scale" in transform:
            keys = {"voxel_size": "scale", "offset": "translate", "units": "units"}
            found = cls.from_attributes({ours: transform.get(key) for ours, key in keys.items()})
            if axes := axis_letters(transform.get("axes"), len(found.voxel_size or ())):
                found = found.of_axes(axes, "".join(axis for axis in "zyx" if axis in axes))
            return found.from_centre()
        size = _numbers(attributes.get("voxel_size")) or _numbers(attributes.get("resolution"))
        origin = _numbers(attributes.get("offset"))
        units = attributes.get("units", attributes.get("unit"))
        if size is None and (size := _numbers(attributes.get("element_size_um"))):
            units = "um"
        if isinstance(units, str):
            units = [units] * len(size or origin or ())
        names = tuple(str(unit or "") for unit in units) if isinstance(units, list) else ()
        unread = [key for key in _PLACING if attributes.get(key) not in (None, "") and not size]
        unread += ["offset"] * (attributes.get("offset") is not None and not origin)
        doubt = f"its attribute `{unread[0]}` is not understood" if unread else None
        is_copied = copies_origin(attributes)
        return cls(size, origin, names if any(names) else None, doubt, is_copied=is_copied)

    def moved(self, voxels: Sequence[float]) -> "Geometry":
        """With the origin so many voxels further along each axis."""
        size, origin = self.voxel_size or (1,) * len(voxels), self.origin or (0,) * len(voxels)
        if not len(size) == len(origin) == len(voxels):
            return self  # `of_axes` says that they do not fit.
        sums = [_rounded(o + n * s, n * s) for o, n, s in zip(origin, voxels, size, strict=True)]
        return replace(self, origin=_tidy(sums))

    def _moved_by_half(self, sign: int) -> "Geometry":
        return (
            self.moved([sign / 2] * len(self.origin)) if self.origin and self.is_measured else self
        )

    def from_centre(self) -> "Geometry":
        """What was read from a format that places the first voxel's centre."""
        return replace(self._moved_by_half(-1), zero_is_centre=True)

    def to_centre(self) -> "Geometry":
        """The numbers to write into such a format."""
        return self._moved_by_half(1)

    def stacked(self) -> "Geometry":
        """That of a stack of such sections, whose thickness is unknown."""
        size, origin, units = (
            values and (fill, *values[-2:])
            for values, fill in ((self.voxel_size, 1), (self.origin, 0), (self.units, ""))
        )
        return replace(self, voxel_size=size, origin=origin, units=units)  # type: ignore[arg-type]

    def of_axes(self, stored: str, wanted: str) -> "Geometry":
        """The entries for the `wanted` spatial axes of an array whose axes are `stored`."""

        def pick(values: tuple[Any, ...] | None) -> tuple[Any, ...] | None:
            spatial = "".join(axis for axis in stored if axis in "zyx")
            for order in (stored, spatial, stored.replace("c", ""), "zyx"):
                if values and len(values) == len(order) and set(wanted) <= set(order):
                    return tuple(values[order.index(axis)] for axis in wanted)
            return None

        size, origin = pick(self.voxel_size), pick(self.origin)
        is_lost = (self.voxel_size and not size) or (self.origin and not origin)
        lost = "its voxel size or origin does not fit its axes" if is_lost else None
        units, doubt = pick(self.units), self.doubt or lost
        return replace(self, voxel_size=size, origin=origin, units=units, doubt=doubt)

    def in_units(self, units: tuple[str, ...] | None) -> "Geometry":
        """The same in other units, on each axis where both are known lengths."""
        if not (self.units and units and len(self.units) == len(units)):
            return self
        factors, names = [], []
        for old, new in zip(self.units, units, strict=True):
            before, after = spelled_unit(old), spelled_unit(new)
            factors.append(_NANOMETERS[before] / _NANOMETERS[after] if before and after else 1)
            names.append(new if before and after else old)
        size, origin = (
            values and _tidy([_rounded(v * f) for v, f in zip(values, factors, strict=True)])
            for values in (self.voxel_size, self.origin)
        )
        return replace(self, voxel_size=size, origin=origin, units=tuple(names))

    def in_whole_numbers(self) -> "Geometry":
        """In its own unit, nanometres or picometres, since funlib cuts off fractions.

        Picometres are only for a voxel size that needs them.
        """
        lengths = {len(values) for values in (self.voxel_size, self.origin, self.units) if values}
        if not (self.voxel_size and any(map(spelled_unit, self.units or ())) and len(lengths) == 1):
            return self
        others = (self.in_units((unit,) * len(self.voxel_size)) for unit in ("nm", "pm"))
        own, in_nm, in_pm = (
            replace(g, voxel_size=_whole(g.voxel_size), origin=_whole(g.origin))
            for g in (self, *others)
        )
        fitting = [g for g in (own, in_nm) if not any(size % 1 for size in g.voxel_size or ())]
        exact = [g for g in fitting if not any(start % 1 for start in g.origin or ())]
        return exact[0] if exact else fitting[-1] if fitting else in_pm

    def shifted(self, corner: Sequence[int]) -> "Geometry":
        """The geometry of the part that starts at a voxel."""
        if not any(corner):
            return self
        part = self.moved(corner)
        return part.from_centre() if self.zero_is_centre and not self.origin else part

    def attributes(self) -> dict[str, Any]:
        """As funlib attributes."""
        known = {"voxel_size": self.voxel_size, "offset": self.origin, "units": self.units}
        return {key: list(value) for key, value in known.items() if value}
