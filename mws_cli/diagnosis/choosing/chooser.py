"""Choose the fragments, the background, the size filter and the linkage from a survey.

Every level is measured between the data's own two sides, so a network's calibration matters little.
Every figure is rounded, so that the printed flags give the same labels again.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mws_cli.core.distance import interior_of
from mws_cli.core.ids import sizes_of
from mws_cli.core.native import Run
from mws_cli.diagnosis.choosing.trial import loaded, trial
from mws_cli.diagnosis.sample import Crop, Survey
from mws_cli.diagnosis.shapes import Sides, calmed, grown, on_background, thickness, two_sides
from mws_cli.inputs.arrays import Inputs
from mws_cli.options.declarations import OF_DISTANCE

_BOX, _BOXES = (4, 256, 256), 4
_FAINT = 25  # Of 255, between the sides. Less is the noise of a survey that met no object.
_SECTIONS = 0.5  # Of their thickness. Boundaries that shift so far in a step leave gaps across z.
_SMALL = 50  # Voxels. A fragment below that has too few edges for a mean.
_SMALL_SHARE = 20  # But it is never more than this part of a typical fragment.
_STRAY = 0.05  # The Mutex Watershed leaves under 2 % astray on good affinities, else 8 % or more.
_FEW_LEVELS = 32  # With so few values, the order of the ties decides more than the values do.
_NO_LATER_STAGE: dict[str, Any] = {"min_affinity": None, "min_size": 0, "agglomerate": None}


class Chooser:
    """Its methods return options, and only those that the request leaves open."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._parameters = inputs, inputs.parameters
        self._is_open = inputs.request.leaves_open

    def _open(self, **options: Any) -> dict[str, Any]:
        return {name: value for name, value in options.items() if self._is_open(name)}

    def choice(self) -> dict[str, Any]:
        if self._inputs.fragments:
            return self._open(agglomerate="auto")
        if not self._is_open("fragment_method"):
            by_distance = self._parameters.by_distance
        elif self._parameters.signed or self._inputs.classes or self._is_narrow:
            by_distance = False
        else:
            is_asked = self._parameters.map or not all(map(self._is_open, OF_DISTANCE))
            by_distance = bool(is_asked) or not self._suits_mutex
        choice, request = self.distance() if by_distance else self.mutex(), self._inputs.request
        if (request.merges or request.fragments_output) and not choice.get("agglomerate"):
            # The fragments are the objects already, so only what clearly belongs together merges.
            _, doubt, sure = self._survey.scale
            choice |= self._open(agglomerate=1.0 if by_distance else round((doubt + sure) / 2, 3))
        return choice

    def mutex(self) -> dict[str, Any]:
        first = self._bias()
        linkage = None if self._suits_mutex else "auto"
        options = {**first, **self._background(), **self._size_filter(first)}
        return options | self._open(agglomerate=linkage)

    def distance(self) -> dict[str, Any]:
        first = {**self._open(fragment_method="distance"), **self.lattice(), **self._background()}
        threshold: float | str | None = "auto"
        if self._parameters.map == "foreground":
            threshold = None  # It shows no boundary between two objects that touch.
        elif self._are_sparse:  # Few objects touch, so there is no collapse to see.
            threshold = self._level
        return first | self._size_filter(first) | self._open(agglomerate=threshold)

    def lattice(self) -> dict[str, Any]:
        return self._open(boundary_level=self._level, spacing=self._spacing())

    # ---- What the survey shows ----

    @cached_property
    def _survey(self) -> Survey:
        return Survey(replace(self._inputs, seeds=None, classes=None), _BOX, _BOXES)

    @cached_property
    def _picture(self) -> np.ndarray:
        """(crop, Z, Y, X): how far inside an object each voxel is, by the edges in its section."""
        crops, pictures = self._survey.crops, []
        for crop in crops:
            if self._parameters.values == "signed" or self._is_narrow:
                short = self._survey.levels(crop)[self._survey.used][self._in_plane]
                pictures.append(short.mean(axis=0).astype(np.uint8))
                continue
            plain = {"bias": None, "noise": 0.0, "spacing": (0, 1, 1)}
            with loaded(self._survey, crop, **plain) as grid, Run() as run:
                pictures.append(interior_of(grid, run).reshape(crop.shape))
        return np.stack(pictures) if crops else np.zeros((1, 1, 1, 1), np.uint8)

    @property
    def _in_plane(self) -> list[int]:
        roles = zip(self._survey.offsets, self._parameters.attractive_channels, strict=True)
        return [c for c, (offset, attracts) in enumerate(roles) if attracts and not offset[0]] or [
            0
        ]

    @cached_property
    def _keep(self) -> np.ndarray:
        keeps = [crop.keep for crop in self._survey.crops if crop.keep is not None]
        return np.stack(keeps) if keeps else np.ones(self._picture.shape, bool)

    @cached_property
    def _sides(self) -> Sides:
        sides = two_sides(self._picture[self._keep])
        return sides if sides.high_mean - sides.low_mean >= _FAINT else Sides(127, 0, 255, 0)

    @property
    def _level(self) -> float:
        """Halfway from the cut to the mean inside, as linkage mends a split but never a merge."""
        return _share((self._sides.cut + self._sides.high_mean) / 2)

    @cached_property
    def _is_narrow(self) -> bool:
        """Whether the values fill too little of their type's range to be averaged as bytes."""
        low, high = self._survey.range
        is_whole = self._inputs.affinities.dtype.kind == "u" and not self._parameters.map
        return is_whole and low < high < _FAINT / 255

    @cached_property
    def _planes(self) -> tuple[np.ndarray, np.ndarray]:
        """The objects in each section, and the voxels that the mask keeps."""
        picture, keep = (x.reshape(-1, *x.shape[-2:]) for x in (self._picture, self._keep))
        return (calmed(picture) > self._sides.cut) & keep, keep

    @cached_property
    def _has_background(self) -> bool:
        """Whether there is one that no mask takes away."""
        if not self._is_open("min_affinity"):
            return self._parameters.min_affinity is not None
        if self._parameters.map:
            return self._parameters.map == "foreground"
        inside, keep = self._planes
        return on_background(inside, ~inside & keep)

    @cached_property
    def _are_sparse(self) -> bool:
        inside, _ = self._planes
        return self._has_background or bool(self._inputs.mask and on_background(inside, ~inside))

    @cached_property
    def _suits_mutex(self) -> bool:
        """Whether the Mutex Watershed finds whole objects, and few specks or pieces of boundary."""
        if all(self._parameters.attractive_channels):  # One flaw in a boundary joins two objects.
            return self._is_flawless
        near = self._survey.used.start + self._in_plane[0]
        levels = (len(np.unique(crop.values[near, :, ::8])) for crop in self._survey.crops)
        if all(count <= _FEW_LEVELS for count in levels) and not self._are_sparse:
            return self._is_flawless
        labeller = trial(self._survey, **_NO_LATER_STAGE, **self._bias(), fragment_method="mutex")
        stray = total = 0
        for crop, picture in list(zip(self._survey.crops, self._picture, strict=False))[:2]:
            labels = labeller(crop).ravel()
            sizes, sums = np.bincount(labels)[1:], np.bincount(labels, picture.ravel())[1:]
            stray += sizes[(sizes < _SMALL) | (sums <= sizes * self._sides.cut)].sum()
            total += sizes.sum()
        return bool(stray <= _STRAY * total)

    @property
    def _is_flawless(self) -> bool:
        """Whether a plain cut of the affinities gives objects that no edge contradicts."""
        labeller = trial(self._survey, **_NO_LATER_STAGE, **self._bias(), fragment_method="mutex")
        return not self._parameters.map and not any(
            self._survey.contradicted(crop, labeller(crop))[0] for crop in self._survey.crops
        )

    # ---- Single options ----

    def _bias(self) -> dict[str, Any]:
        """None where the channels' roles and the usual scale serve."""
        parameters, (_, middle, _) = self._parameters, self._survey.scale
        has_roles = len(set(parameters.attractive_channels)) == 2
        if parameters.signed or (has_roles and middle == 0.5):
            return {}
        bias = middle - 1 if parameters.values == "boundary" else -middle
        return self._open(bias=(float(f"{bias:.4g}"),))

    def _background(self) -> dict[str, Any]:
        if not self._has_background:
            return {}
        level = _share(self._sides.cut + 1)
        if self._parameters.values == "signed" or self._is_narrow:
            level = float(f"{self._survey.scale[1]:.4g}")
        return self._open(min_affinity=level)

    def _size_filter(self, first: dict[str, Any]) -> dict[str, Any]:
        if not self._is_open("min_size") or not self._survey.crops:
            return {}
        labeller = trial(self._survey, **_NO_LATER_STAGE | first | self._background())
        found = [labeller(crop).reshape(crop.shape) for crop in self._crops_to_try]
        sizes = np.sort(np.concatenate([sizes_of(x, int(x.max()))[1:] for x in found]))
        if not sizes.any():
            return {}
        typical = sizes[np.searchsorted(np.cumsum(sizes), sizes.sum() / 2)]
        least = int(min(_SMALL, typical // _SMALL_SHARE))
        if least < 2:
            return self._open(min_size=2) if self._parameters.small == "drop" else {}
        is_dust = self._are_sparse and sum(_lone_less_attached(x, least) for x in found) >= 0
        return self._open(min_size=least, **({"small": "drop"} if is_dust else {}))

    @property
    def _crops_to_try(self) -> list[Crop]:
        return self._survey.crops if self._are_sparse else self._survey.telling

    def _spacing(self) -> tuple[float, ...]:
        shape, geometry = self._inputs.shape, self._inputs.affinities.geometry
        if geometry.units and all(geometry.units):
            geometry = geometry.in_units((geometry.units[-1],) * len(shape))
        sides = geometry.voxel_size or (1.0,) * len(shape)
        spacing = [float(f"{side / min(sides):.3g}") for side in sides]
        if len(shape) == 2 or shape[0] == 1:
            return (*[0.0] * (len(shape) - 2), *spacing[-2:])
        step = self._z_step()
        inside, keep = self._planes
        if not self._are_sparse and step >= max(2, _SECTIONS * thickness(~inside & keep)):
            return 0.0, *spacing[1:]
        return tuple(spacing) if geometry.voxel_size else (max(1, math.floor(step + 0.5)), 1, 1)

    def _z_step(self) -> float:
        """How many steps in the plane change the picture as much as one step across it."""
        picture = self._picture.astype(np.int16) * self._keep

        def change(axis: int, lag: int) -> float:
            lines = np.moveaxis(picture, axis, 0)
            return int(np.abs(lines[lag:] - lines[:-lag]).sum()) / max(1, lines[lag:].size)

        lags = range(1, min(9, *picture.shape[2:]))
        changes = np.maximum.accumulate([0, *((change(2, n) + change(3, n)) / 2 for n in lags)])
        return float(np.interp(change(1, 1), changes, [0, *lags])) if changes[-1] else 1.0


def _share(level: float) -> float:
    return round(level / 255, 3)


def _lone_less_attached(labels: np.ndarray, least: int) -> int:
    """Of the small fragments, those that lie alone less those that touch a large one."""
    is_small = (sizes_of(labels, int(labels.max())) < least)[labels] & (labels != 0)
    touches = is_small & grown((labels != 0) & ~is_small, 1)
    return len(np.unique(labels[is_small])) - 2 * len(np.unique(labels[touches]))
