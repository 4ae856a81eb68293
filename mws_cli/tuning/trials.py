"""Segment a crop in memory with one setting, and score it at every threshold of mean linkage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mws_cli.core.grid import Grid, Segments
from mws_cli.core.ids import sizes_of
from mws_cli.core.native import Run
from mws_cli.core.stages import contacts_of, link, seed_table, tidy, watershed
from mws_cli.errors import InputError
from mws_cli.evaluation.objects import all_scores
from mws_cli.evaluation.scores import Overlaps, count_overlaps, relabelled
from mws_cli.inputs.arrays import Inputs
from mws_cli.options.declarations import Parameters
from mws_cli.tuning.space import Setting, Space
from mws_cli.volumes import Box, whole

Figures = dict[str, float]


@dataclass(frozen=True)
class Trial:
    """The scores on the part of the truth that chooses, and on the part that is held out."""

    setting: Setting
    parameters: Parameters
    choosing: Figures
    held_out: Figures
    asked: float | str | None
    """The threshold as it was asked for, which may be "auto"."""


class Bench:
    """The inputs, read once, and their truth in two parts."""

    def __init__(
        self, inputs: Inputs, truth: np.ndarray, space: Space, per_section: bool, threads: int
    ) -> None:
        self._inputs, self._space, self._per_section = inputs, space, per_section
        self._array = inputs.affinities.read()
        self._keep, self._seeds = (
            inputs.read_mask(threads=threads),
            inputs.read_seeds(threads=threads),
        )
        self._truth, self.parts = truth, _halves(truth)
        self._watersheds: dict[object, Segments] = {}

    def run(self, setting: Setting) -> list[Trial]:
        """Thread-safe. The first labels are kept for settings that differ only after them."""
        thresholds, inputs = self._space.thresholds, self._inputs
        parameters = self._space.parameters(setting, thresholds[-1])
        with (
            Grid(
                inputs.shape, self._array.dtype, parameters, inputs.resolved.origin, self._keep
            ) as grid,
            Run() as run,
        ):
            grid.load_array(self._array)
            if (kept := self._watersheds.get(setting.of_fragments)) is None:
                kept = self._watersheds[setting.of_fragments] = watershed(grid, self._seeds, run)
            segments = replace(kept, labels=kept.labels.copy())
            tidy(grid, segments, parameters, run)
            contacts = None if thresholds == [None] else contacts_of(grid, segments, 1)
            unit = grid.affinity_unit
        labels, seed = segments.labels.reshape(self._truth.shape), seed_table(segments)
        tables = [self._overlaps(labels[part], self._truth[part]) for part in self.parts]
        trials, sizes = [], partial(sizes_of, labels, segments.count)
        for asked in thresholds:
            roots, curve = np.arange(len(seed)), None
            if asked is not None and contacts is not None:
                roots, curve = link(
                    seed, contacts, unit, replace(parameters, agglomerate=asked), sizes
                )
            threshold = curve.threshold if curve else asked
            first, second = (
                _figures([relabelled(table, roots) for table in part]) for part in tables
            )
            trials.append(
                Trial(setting, self._space.parameters(setting, threshold), first, second, asked)
            )
        return trials

    def keep_only(self, setting: Setting) -> None:
        """Forget the other settings' watersheds."""
        self._watersheds = {
            key: kept for key, kept in self._watersheds.items() if key == setting.of_fragments
        }

    def _overlaps(self, labels: np.ndarray, truth: np.ndarray) -> list[Overlaps]:
        return (
            list(map(count_overlaps, labels, truth))
            if self._per_section
            else [count_overlaps(labels, truth)]
        )


def _figures(tables: Sequence[Overlaps]) -> Figures:
    scores = all_scores(tables)
    return {"vi": scores["vi_split"] + scores["vi_merge"], **scores}


def _halves(truth: np.ndarray) -> tuple[Box, Box]:
    """Two boxes with about half of the labelled voxels each: sections, if there are several."""
    for axis in (0, *sorted((1, 2), key=lambda axis: -truth.shape[axis])):
        counts = np.count_nonzero(truth, axis=tuple({0, 1, 2} - {axis}))
        if len(filled := np.flatnonzero(counts)) > 1:
            middle = np.abs(np.cumsum(counts) - counts.sum() / 2).argmin() + 1
            cut, box = int(np.clip(middle, filled[0] + 1, filled[-1])), whole(truth.shape)
            first, second = (
                (*box[:axis], side, *box[axis + 1 :])
                for side in (slice(0, cut), slice(cut, len(counts)))
            )
            return first, second
    raise InputError(
        "The truth has no labelled voxels here, or only one. Check --slices and --roi."
    )
