"""A look at two small crops, so that the checks of a small volume cost less than its run.

A glance can only find that all is well. At any doubt, the full sample is read and decides.
"""

import math

from mws_cli.diagnosis.choosing.trial import Labeller
from mws_cli.diagnosis.cycles import Reading
from mws_cli.diagnosis.reading.rivals import may_be_off
from mws_cli.diagnosis.sample import Sample
from mws_cli.diagnosis.warnings.gaps import padding
from mws_cli.diagnosis.warnings.misreading import beats_rivals, stated_offsets
from mws_cli.diagnosis.warnings.symptoms import is_finely_cut, is_unremarkable
from mws_cli.inputs.arrays import Inputs

_SMALL = 2**21  # Voxels. Beyond, the full sample adds little to a run.


class Glance(Sample):
    _depth, _voxels, _enough_contrast = 3, 96 * 96, 0


def reassuring_glance(inputs: Inputs) -> Glance | None:
    """A glance that shows affinities over their whole range, which plainly fit their offsets."""
    if math.prod(inputs.shape) > _SMALL or inputs.mask or inputs.volumes[1:]:
        return None
    if inputs.parameters.map or stated_offsets(inputs) not in (None, inputs.parameters.offsets):
        return None
    low, high = (glance := Glance(inputs)).range
    if not 0 <= low < 0.25 < 0.75 < high <= 1:
        return None
    cycles, given = glance.cycles(), Reading(glance.offsets, first=glance.used.start)
    is_right = beats_rivals(glance, cycles, given) and not any(
        may_be_off(cycles, given, channel) for channel in given.long_channels
    )
    return glance if is_right else None


def looks_sound(glance: Glance, labeller: Labeller) -> bool:
    return (
        is_unremarkable(glance, labeller)
        and not is_finely_cut(glance, labeller)
        and not padding(glance)
    )
