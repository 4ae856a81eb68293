"""Signs that training labels would teach the wrong thing, as messages for `truth` warnings."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from mws_cli.affinities.ideal import reach
from mws_cli.diagnosis.labelling import Crops, ids_start_again, is_image, marks, shared_ids
from mws_cli.network.settings import Settings

_LEAST_SEEN = 0.1  # of the edges at which an object ends
_FEWEST_EDGES = 100


def label_doubts(name: str, crops: Crops, settings: Settings) -> Iterator[str]:
    """What is doubtful in a sample of the labels."""
    ignored = settings.ignore_label
    if is_image(crops):
        yield (
            f"{name} looks like an image or a map of probabilities, not labels: its values change "
            "from voxel to voxel. The order is RAW LABELS MODEL."
        )
    elif fact := shared_ids(crops):
        yield (
            f"{name} {fact}, like a mask or a membrane map, so separate objects are learnt as one. "
            "Give each object an ID of its own."
        )
    elif reach(settings.offsets, 3)[0] and (ids_start_again(crops) or _end_with_sections(crops)):
        yield (
            f"The objects of {name} seem not to keep their IDs from one section to the next, so "
            "edges between sections are learnt wrongly. Stay in the plane, with --offsets isbi-2d."
        )
    if ignored is not None and _hides_boundaries(crops, ignored):
        background = settings.background_label
        remedy = (
            f"Replace --ignore-label {ignored} with --background-label {ignored}"
            if background is None
            else f"Set the voxels around the objects to the background's {background}"
        )
        yield (
            f"The objects of {name} hardly touch anything but the ignored label {ignored}, so the "
            f"network sees almost no boundary between neighbouring voxels. {remedy}."
        )
    for mark in marks(crops):
        if mark not in (ignored, settings.background_label):
            remedy = f"Add --ignore-label {mark}" if ignored is None else f"Set them to {ignored}"
            yield (
                f"{name} holds {mark}, which usually marks unlabelled voxels, but they are learnt "
                f"as one object. {remedy}."
            )


def _hides_boundaries(crops: Crops, ignored: int) -> bool:
    seen = ends = 0
    for crop in crops:
        known = crop != ignored
        for labels, counts in ((crop, known), (crop.swapaxes(1, 2), known.swapaxes(1, 2))):
            differ = labels[..., 1:] != labels[..., :-1]
            ends += int(differ.sum())
            seen += int((differ & counts[..., 1:] & counts[..., :-1]).sum())
    return ends >= _FEWEST_EDGES and seen < _LEAST_SEEN * ends


def _end_with_sections(crops: Crops) -> bool:
    """Whether labelled voxels lie above each other, and never share an ID."""
    pairs = (pair for crop in crops for pair in pairwise(crop))
    same = [(above == below)[(above != 0) & (below != 0)] for above, below in pairs]
    return sum(map(len, same)) >= _FEWEST_EDGES and not any(map(np.any, same))
