"""Signs that true labels are incomplete, or are not one ID for each object.

Each sign is a message for a warning with the code `truth`. Values are judged from a sample.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from mws_cli.diagnosis.labelling import (
    FEWEST_PIECES,
    Crops,
    ids_in,
    ids_start_again,
    is_image,
    marks,
    regions,
    rounded_ids,
    sample,
    shared_ids,
)
from mws_cli.diagnosis.warnings.absence import cut_objects
from mws_cli.volumes import View


def truth_warnings(
    truth: View,
    first: int | None,
    membranes: bool,
    per_section: bool,
    per_section_flag: str = "--per-slice",
) -> list[dict[str, str]]:
    """What is doubtful about scoring against a truth (Z, Y, X), which is cut to what is scored.

    `first` is the number that `--slices` has for its first section, or None if other sections
    cannot be chosen, since a file covers these only.
    """
    doubts = _value_doubts(truth, membranes, per_section, per_section_flag)
    return as_warnings([*cut_objects(truth, first), *doubts])


def as_warnings(doubts: Iterable[str]) -> list[dict[str, str]]:
    """In the form of reports, and of `Concerns.add_stored`."""
    return [{"code": "truth", "message": doubt} for doubt in doubts]


def _value_doubts(
    truth: View, membranes: bool, per_section: bool, per_section_flag: str
) -> Iterator[str]:
    if not (crops := sample(truth)):
        return
    name = truth.name
    if membranes or len(ids_in(crops)) == 1:
        if _is_inverted(crops):
            then = "" if membranes else ", and add --membranes"
            yield (
                f"{name} looks like a membrane map with 0 in the cells. Invert it, so that the "
                f"membranes are 0{then}."
            )
            return
        if membranes:
            if all(crop.all() for crop in crops):
                yield f"{name} seems to hold no 0, so no membranes. Set the membranes to 0."
            return
    if is_image(crops):
        yield (
            f"{name} looks like an image or a map of probabilities, not labels: its values change "
            "from voxel to voxel. Give the true labels, as the second argument."
        )
    elif fact := shared_ids(crops):
        remedy = "If it is a membrane map or a mask, add --membranes"
        remedy = remedy if len(ids_in(crops)) == 1 else "Give each object an ID of its own"
        yield f"{name} {fact}, and each label is scored as one object. {remedy}."
    elif not per_section and ids_start_again(crops):
        yield (
            f"The IDs of {name} seem to start again in each section, so unrelated cells are scored "
            f"as one object. Add {per_section_flag}."
        )
    for mark in marks(crops):
        yield (
            f"{name} holds {mark}, which usually marks unlabelled voxels, but is scored as one "
            "object. Set those voxels to 0."
        )
    yield from rounded_ids(truth, crops)


def _is_inverted(crops: Crops) -> bool:
    """Whether the zeros are the greater part, and fall into many cells."""
    zeros = largest = pieces = 0
    for section in (section for crop in crops for section in crop):
        sizes = np.bincount(regions(section == 0)[0].ravel())[1:]
        zeros, largest, pieces = (
            zeros + sizes.sum(),
            largest + sizes.max(initial=0),
            pieces + len(sizes),
        )
    is_many = pieces >= FEWEST_PIECES * sum(map(len, crops))
    return is_many and 2 * zeros > sum(crop.size for crop in crops) and 2 * largest < zeros
