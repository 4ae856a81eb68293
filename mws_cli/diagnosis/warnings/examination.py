"""All the checks of one run, in their order."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property
from itertools import chain
from typing import Any

import numpy as np

from mws_cli.core.threshold import Curve
from mws_cli.diagnosis.choosing.trial import Labeller, trial
from mws_cli.diagnosis.concerns import Concern, Concerns
from mws_cli.diagnosis.reading.conventions import check_values
from mws_cli.diagnosis.sample import Sample
from mws_cli.diagnosis.warnings.companions import lost_geometry, misfit_image, misplaced
from mws_cli.diagnosis.warnings.contents import (
    Crops,
    class_doubts,
    fragment_doubts,
    id_crops,
    lost_chunks,
    mask_doubts,
    seed_doubts,
)
from mws_cli.diagnosis.warnings.gaps import absent_chunks, blank_sections, read_column
from mws_cli.diagnosis.warnings.glance import looks_sound, reassuring_glance
from mws_cli.diagnosis.warnings.misreading import misreadings, narrow_range
from mws_cli.diagnosis.warnings.scales import beyond_scale
from mws_cli.diagnosis.warnings.stranded import stranded_seeds
from mws_cli.diagnosis.warnings.symptoms import contradicted_weight
from mws_cli.inputs.arrays import Inputs
from mws_cli.options.declarations import flag_of
from mws_cli.options.resolution import check_roles
from mws_cli.volumes import Box
from mws_cli.volumes.placement import Placed

_FOOT = 0.05  # Of the curve's height.


class Examination:
    """Reads a sample of the inputs once, for the checks before a run and after it."""

    def __init__(self, inputs: Inputs, concerns: Concerns, threads: int = 1) -> None:
        self._inputs, self._concerns = inputs, concerns
        self._glance = reassuring_glance(inputs)
        self._sample = self._glance or Sample(inputs, threads=threads)

    @cached_property
    def _seeds(self) -> Crops:
        return id_crops(self._inputs, "seeds")

    def check_inputs(self) -> None:
        inputs = self._inputs
        if not inputs.fragments:
            with inputs.naming():
                check_roles(inputs.parameters, divided=len(inputs.volumes) > 1)
        self.check_data()

    def check_data(self) -> None:
        """The checks that hold whatever the method."""
        sample, inputs = self._sample, self._inputs
        if is_open := not (inputs.parameters.map or self._glance):
            check_values(inputs, sample)
        placed = (misplaced(inputs.affinities, other) for other in inputs.volumes[1:])
        self._concerns.add(
            chain(
                misreadings(sample) if is_open else (),
                map(self._blaming, chain(narrow_range(sample), beyond_scale(sample))),
                map(self._blaming, mask_doubts(sample)),
                seed_doubts(inputs, self._seeds),
                fragment_doubts(inputs),
                class_doubts(sample),
                absent_chunks(inputs),
                lost_chunks(inputs),
                *placed,
                lost_geometry(
                    [
                        v
                        for v in inputs.volumes
                        if v is inputs.affinities or isinstance(v.source, Placed)
                    ]
                ),
                misfit_image(inputs),
            )
        )

    def _blaming(self, concern: Concern) -> Concern:
        """The concern, as one of `--params` if the value that it changes came from there."""
        for name in concern.changes.keys() & self._inputs.request.stored:
            blame = f"{flag_of(name)} comes from --params, and does not suit this input."
            return replace(concern, code="params", message=f"{blame} {concern.message}")
        return concern

    def _has(self, code: str) -> bool:
        return any(concern.code == code for concern in self._concerns.found)

    def _check_sections(self) -> None:
        self._concerns.add(() if self._has("chunks") else blank_sections(self._sample))

    def _check_segments(self, labeller_of: Callable[[Sample], Labeller]) -> None:
        if self._glance and looks_sound(self._glance, labeller_of(self._glance)):
            return
        from mws_cli.diagnosis.warnings.remedies import poor_segments

        sample = Sample(self._inputs) if self._glance else self._sample
        self._concerns.add(poor_segments(sample, labeller_of(sample), self._concerns.found))

    def try_sample(self) -> None:
        """Segment the sample and judge that, for a run that is too long to wait for."""
        read_column(self._sample)
        self._check_sections()
        if not self._inputs.seeds:  # A crop does not see the seeds around it.
            self._check_segments(trial)

    def check_labels(
        self, read_labels: Callable[[Box], np.ndarray], curve: Curve | None
    ) -> Labeller:
        """Judge the result. Returns the labels of the crops, which are read only once."""
        labeller = cache(lambda crop: np.asarray(read_labels(crop.box)))
        self._check_sections()
        if not self._has("seeds"):
            self._concerns.add(stranded_seeds(self._sample, self._seeds, read_labels))
        if not self._has("segments"):
            self._check_segments(lambda _: labeller)
        self._concerns.add(unclear_threshold(curve, self._inputs))
        return labeller

    def judge(
        self, read_labels: Callable[[Box], np.ndarray], curve: Curve | None = None
    ) -> dict[str, Any]:
        """Check the labels, and return the keys that this adds to their report and metadata."""
        weight = contradicted_weight(self._sample, self.check_labels(read_labels, curve))
        return {"warnings": self._concerns.to_json(), "contradicted_weight": weight}


def unclear_threshold(curve: Curve | None, inputs: Inputs) -> Iterator[Concern]:
    if curve and not curve.is_clear:
        if inputs.seeds and np.interp(curve.threshold, curve.scores, curve.heights) < _FOOT:
            return  # The seeds held the objects apart, so there was no collapse to see.
        flag = "--threshold" if inputs.fragments else "--agglomerate"
        yield Concern(
            "threshold",
            "The merges show no clear threshold, so objects may be joined or left in parts. Look "
            "at --preview: a higher threshold splits more, and mws tune finds it from some truth. "
            f"To keep this one, add: {flag} {curve.threshold:g}",
            {"agglomerate": curve.threshold},
        )
