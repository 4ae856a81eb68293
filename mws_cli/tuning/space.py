"""The settings that a search may try. Among a knob's values, neighbours are alike."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from mws_cli.diagnosis.sample import Sample
from mws_cli.options.declarations import Parameters


class Setting(NamedTuple):
    """`short` and `long` are shares of the range below which such edges repel; or None."""

    short: float | None
    long: float | None
    strides: tuple[int, ...] | None
    per_slice: bool
    min_affinity: float | None
    min_size: int


_THRESHOLDS = (0.95, 0.9, 0.85, 0.8, 0.75, 0.7, 0.65, 0.6, 0.55, 0.5, 0.45, 0.4, 0.3, 0.2)
_SHORT_CUTS = (0.0, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99)
_LONG_CUTS = (0.1, 0.3, 0.5, 0.7, 0.9, 1.0)
_SIZES = (0, 10, 25, 50, 100, 200, 400)
_WEAKNESSES = (None, 0.3, 0.5, 0.7)


class Space:
    """The knobs that the user left free."""

    def __init__(
        self, base: Parameters, given: Collection[str], sample: Sample, has_background: bool
    ) -> None:
        self._base, (self._low, _, self._high) = base, sample.scale
        if base.values == "boundary":
            self._low, self._high = 1 - self._high, 1 - self._low
        is_volume = len(sample.inputs.shape) == 3 and sample.inputs.shape[0] > 1
        has_long = not all(base.attractive_channels)
        planes = [(1, step, step)[-len(base.offsets[0]) :] for step in (2, 4)]
        knobs: dict[str, tuple[bool, Sequence[Any]]] = {
            "short": ("bias" not in given, _SHORT_CUTS),
            "long": ("bias" not in given and has_long, _LONG_CUTS),
            "strides": ("strides" not in given and has_long, (None, *planes)),
            "per_slice": ("per_slice" not in given and is_volume, (False, True)),
            "min_affinity": (
                "min_affinity" not in given and has_background,
                tuple(map(self._level, _WEAKNESSES)),
            ),
            "min_size": ("min_size" not in given, _SIZES[base.small == "drop" :]),
        }
        self.knobs = {name: values for name, (is_free, values) in knobs.items() if is_free}
        self.thresholds = (
            [base.agglomerate] if "agglomerate" in given else [None, *map(self._level, _THRESHOLDS)]
        )
        self.plain = Setting(
            None, None, base.strides, base.per_slice, base.min_affinity, base.min_size
        )
        if not has_long and not base.signed and len(sample.inputs.volumes) == 1:
            self.plain = self.plain._replace(short=0.5)  # Nothing would repel.

    def _level(self, share: float | None) -> float | None:
        return (
            None if share is None else float(f"{self._low + share * (self._high - self._low):.4g}")
        )

    def _free(self, **values: Any) -> Setting:
        return self.plain._replace(
            **{name: value for name, value in values.items() if name in self.knobs}
        )

    def starts(self) -> list[Setting]:
        """The plain setting, and one from each region that wins on some kind of data."""
        weak = self._level(0.5)
        others = [
            self._free(min_size=50),
            self._free(short=0.5, long=0.5, min_size=10, min_affinity=weak),
            self._free(short=0.9, long=0.9, min_size=50, min_affinity=weak),
        ]
        flat = [setting._replace(per_slice=True) for setting in others if "per_slice" in self.knobs]
        return list(dict.fromkeys([self.plain, *others, *flat]))

    def neighbours(self, setting: Setting, knob: str) -> list[Setting]:
        values = self.knobs[knob]
        if knob in ("short", "long") and setting.short is None:
            setting = setting._replace(short=0.0, long=1.0)  # No bias acts much like these cuts.
        place = values.index(own) if (own := getattr(setting, knob)) in values else 0
        near = [*values[max(0, place - 1) : place], *values[place + 1 : place + 2]]
        return [setting._replace(**{knob: value}) for value in near]

    def parameters(self, setting: Setting, threshold: float | None = None) -> Parameters:
        changes: dict[str, Any] = dict(zip(setting._fields[2:], setting[2:], strict=True))
        if setting.short is not None:
            cuts = (
                setting.short if is_short or setting.long is None else setting.long
                for is_short in self._base.attractive_channels
            )
            bias = tuple(-(self._level(cut) or 0.0) or 0.0 for cut in cuts)
            changes["bias"] = bias[:1] if len(set(bias)) == 1 else bias
        return replace(self._base, **changes, agglomerate=threshold)
