"""Segment the crops of a sample, each on its own."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from mws_cli.core.grid import Grid
from mws_cli.diagnosis.sample import Crop, Sample
from mws_cli.volumes.boxes import corner, extent

Labeller = Callable[[Crop], np.ndarray]


def loaded(sample: Sample, crop: Crop, **changes: Any) -> Grid:
    """A crop's grid, with some parameters changed. The caller closes it."""
    parameters, shape = replace(sample.parameters, **changes), extent(crop.box)
    first = int(parameters.channels.split(":")[0]) if "channels" in changes else sample.used.start
    origin = np.add(sample.inputs.resolved.origin, corner(crop.box)).tolist()
    keep = None if crop.keep is None else crop.keep.reshape(shape)
    grid = Grid(shape, crop.values.dtype, parameters, origin, keep)
    grid.load(crop.values[first : first + len(parameters.offsets)])
    return grid


def trial(sample: Sample, **changes: Any) -> Labeller:
    min_size = min(changes.get("min_size", sample.parameters.min_size), 100)  # A crop cuts objects.

    @cache
    def segment(crop: Crop) -> np.ndarray:
        with loaded(sample, crop, **changes | {"min_size": min_size}) as grid:
            return sample.inputs.segment(grid, crop.box).labels

    return segment
