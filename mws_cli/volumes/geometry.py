"""Where a volume lies in the world, and the names of axes and units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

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
    if not all(isinstance(item, int | float) and math.isfinite(item) for item in value):
        return None
    return _tidy(value)


def _tidy(values: Sequence[float]) -> tuple[float, ...]:
    """Whole numbers as integers, which is what funlib expects."""
    return tuple(int(value) if value == int(value) else float(value) for value in values)


@dataclass(frozen=True)
class Geometry:
    """Voxel size, world position of the first voxel, and units. Each is None if unknown.

    A `View` has one entry for each spatial axis, in z, y, x order. `is_centred` says that the
    origin is that voxel's centre, and `doubt` what was seen but not understood.
    """

    voxel_size: tuple[float, ...] | None = None
    origin: tuple[float, ...] | None = None
    units: tuple[str, ...] | None = None
    is_centred: bool = field(default=False, compare=False)
    doubt: str | None = field(default=None, compare=False)

    @property
    def is_known(self) -> bool:
        """Unit voxels at 0 are what writers put where they know nothing."""
        return bool(self.units or any(self.origin or ()) or set(self.voxel_size or ()) - {1})

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any]) -> "Geometry":
        """Read funlib's attributes, old or new; COSEM's `transform`; or `element_size_um`."""
        if isinstance(transform := attributes.get("transform"), dict) and "scale" in transform:
            keys = {"voxel_size": "scale", "offset": "translate", "units": "units"}
            found = cls.from_attributes({ours: transform.get(key) for ours, key in keys.items()})
            if axes := axis_letters(transform.get("axes"), len(found.voxel_size or ())):
                found = found.of_axes(axes, "".join(axis for axis in "zyx" if axis in axes))
            return replace(found, is_centred=True)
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
        return cls(size, origin, names if any(names) else None, doubt=doubt)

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
        return Geometry(size, origin, pick(self.units), self.is_centred, self.doubt or lost)

    def in_units(self, units: tuple[str, ...] | None) -> "Geometry":
        """The same in other units, on each axis where both are known lengths."""
        pairs = [
            tuple(map(spelled_unit, pair))
            for pair in zip(self.units or (), units or (), strict=False)
        ]
        if not any(map(all, pairs)):
            return self
        factors = [_NANOMETERS[old] / _NANOMETERS[new] if old and new else 1 for old, new in pairs]
        size, origin = (
            values
            and _tidy([value * factor for value, factor in zip(values, factors, strict=True)])
            for values in (self.voxel_size, self.origin)
        )
        return replace(self, voxel_size=size, origin=origin, units=units)

    def shifted(self, corner: Sequence[int]) -> "Geometry":
        """The geometry of the part that starts at a voxel."""
        if not any(corner):
            return self
        size = self.voxel_size or (1,) * len(corner)
        origin = self.origin or (0,) * len(corner)
        moved = [o + n * s for o, n, s in zip(origin, corner, size, strict=True)]
        return replace(self, origin=_tidy(moved))

    def attributes(self) -> dict[str, Any]:
        """As funlib attributes."""
        known = {"voxel_size": self.voxel_size, "offset": self.origin, "units": self.units}
        return {key: list(value) for key, value in known.items() if value}
