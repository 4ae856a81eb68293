"""The settings that a search may try. Among a knob's values, neighbours are alike."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from mws_cli.diagnosis.choosing.chooser import Chooser
from mws_cli.diagnosis.sample import Sample
from mws_cli.inputs.arrays import Inputs
from mws_cli.options.declarations import OF_DISTANCE, Parameters


class Setting(NamedTuple):
    """`short` and `long` are shares of the range below which such edges repel; or None.

    With a `boundary_level`, the fragments are those by distance.
    """

    short: float | None
    long: float | None
    strides: tuple[int, ...] | None
    boundary_level: float | None
    spacing: tuple[float, ...] | None
    min_affinity: float | None
    min_size: int
    small: str

    @property
    def of_fragments(self) -> object:
        """All that decides the first labels."""
        return self[:5] if self.boundary_level is None else self[:6]


SEARCHED = ("bias", "fragment_method", *Setting._fields[2:], "agglomerate")

_THRESHOLDS = (*(step / 20 for step in range(19, 1, -1)), 0.07, 0.05, 0.03, 0.01)
_SHORT_CUTS = (0.0, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99)
_LONG_CUTS = (0.1, 0.3, 0.5, 0.7, 0.9, 1.0)
_LEVEL_STEPS = (-0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75)  # Of the way to the nearer end.
_SIZES = (0, 10, 25, 50, 100, 200, 400)
_WEAKNESSES = (None, 0.3, 0.5, 0.7)
_OF_MUTEX = ("short", "long", "strides")


class Space:
    """The knobs that the user left free, and the settings to start from."""

    def __init__(self, inputs: Inputs, sample: Sample, has_background: bool) -> None:
        base, is_open, chooser = inputs.parameters, inputs.request.leaves_open, Chooser(inputs)
        self._base, (self._low, _, self._high) = replace(base, auto=False), sample.scale
        if base.values == "boundary":
            self._low, self._high = 1 - self._high, 1 - self._low
        has_long = not all(base.attractive_channels)
        planes = [(1, step, step)[-len(base.offsets[0]) :] for step in (2, 4)]
        self.chosen = replace(self._base, **chooser.choice())
        self.automatic = self._setting(self.chosen)
        may_switch = is_open("fragment_method") and not base.signed
        self._has_mutex = not self.chosen.by_distance or (may_switch and not base.map)
        self._by_distance = self.automatic
        if may_switch and not self.chosen.by_distance:
            self._by_distance = self._setting(replace(self._base, **chooser.distance()))
        level, spacing = self._by_distance.boundary_level or 0, self._by_distance.spacing or ()
        knobs: dict[str, tuple[bool, Sequence[Any]]] = {
            "short": (is_open("bias"), _SHORT_CUTS),
            "long": (is_open("bias") and has_long, _LONG_CUTS),
            "strides": (is_open("strides") and has_long, (None, *planes)),
            "boundary_level": (
                is_open("boundary_level"),
                [round(level + step * min(level, 1 - level), 3) for step in _LEVEL_STEPS],
            ),
            "spacing": (
                is_open("spacing") and len(spacing) == 3 and inputs.shape[0] > 1,
                [(z, *spacing[1:]) for z in dict.fromkeys([0, *spacing[:1], 1])],
            ),
            "min_affinity": (
                is_open("min_affinity") and has_background,
                tuple(map(self._level, _WEAKNESSES)),
            ),
            "min_size": (is_open("min_size"), _SIZES),
        }
        self.knobs = {name: values for name, (is_free, values) in knobs.items() if is_free}
        self.thresholds = [base.agglomerate]
        if is_open("agglomerate"):
            own = [self.chosen.agglomerate, "auto", *map(self._level, _THRESHOLDS)]
            self.thresholds = list(dict.fromkeys([None, *own]))
        self.plain = self._setting(base) if self._has_mutex else self.automatic
        if self._has_mutex and not (has_long or base.signed) and len(inputs.volumes) == 1:
            self.plain = self.plain._replace(short=0.5)  # Nothing would repel.

    def _setting(self, parameters: Parameters) -> Setting:
        short = 0.5 if parameters.bias != self._base.bias else None
        return Setting(short, None, *(getattr(parameters, name) for name in Setting._fields[2:]))

    def _level(self, share: float | None) -> float | None:
        return (
            None if share is None else float(f"{self._low + share * (self._high - self._low):.4g}")
        )

    def _free(self, **values: Any) -> Setting:
        return self.plain._replace(
            **{name: value for name, value in values.items() if name in self.knobs}
        )

    def starts(self) -> list[Setting]:
        """The choice of `--auto`, and one from each region that wins on some kind of data."""
        weak = self._level(0.5)
        by_mutex = [
            self._free(min_size=50),
            self._free(short=0.5, long=0.5, min_size=10, min_affinity=weak),
            self._free(short=0.9, long=0.9, min_size=50, min_affinity=weak),
        ]
        others = by_mutex if self._has_mutex else []
        return list(dict.fromkeys([self.automatic, self.plain, self._by_distance, *others]))

    def neighbours(self, setting: Setting, knob: str) -> list[Setting]:
        if knob in (OF_DISTANCE if setting.boundary_level is None else _OF_MUTEX):
            return []
        values = self.knobs[knob]
        if knob in ("short", "long") and setting.short is None:
            setting = setting._replace(short=0.0, long=1.0)  # No bias acts much like these cuts.
        if (own := getattr(setting, knob)) not in values and knob.startswith("min"):
            values = sorted([*values, own], key=lambda value: -math.inf if value is None else value)
        place = values.index(own) if own in values else 0
        near = [*values[max(0, place - 1) : place], *values[place + 1 : place + 2]]
        found = [setting._replace(**{knob: value}) for value in near]
        return [one for one in found if one.min_size or one.small == "merge"]

    def parameters(self, setting: Setting, threshold: float | str | None = None) -> Parameters:
        changes: dict[str, Any] = dict(zip(setting._fields[2:], setting[2:], strict=True))
        changes["fragment_method"] = "mutex" if setting.boundary_level is None else "distance"
        if setting.short is not None:
            cuts = (
                setting.short if is_short or setting.long is None else setting.long
                for is_short in self._base.attractive_channels
            )
            bias = tuple(-(self._level(cut) or 0.0) or 0.0 for cut in cuts)
            changes["bias"] = bias[:1] if len(set(bias)) == 1 else bias
        return replace(self._base, **changes, agglomerate=threshold)
