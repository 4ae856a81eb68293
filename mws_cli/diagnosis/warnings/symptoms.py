"""What is amiss with the labels of some crops, if anything."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mws_cli.core.ids import run_starts
from mws_cli.diagnosis.choosing.trial import Labeller
from mws_cli.diagnosis.sample import Crop, Sample

_FEWEST_VOXELS = 1_000
SPECK = 10
_FINE, _NARROWEST = 0.15, 48  # Whole cells part 3 to 10 % of the neighbours, in a crop so wide.
_MOST, _NEARLY_ALL = 0.5, 0.9
_STRAY_SHARE = 0.03  # Of one object's edges, so many may be low. A mask may hold just one.


def contradicted_weight(sample: Sample, labeller: Labeller) -> float | None:
    """The share of |affinity - 0.5| that lies on edges which the labels contradict."""
    sums = [sample.contradicted(crop, labeller(crop)) for crop in sample.telling]
    against, total = map(sum, zip((0, 0), *sums, strict=True))
    return round(against / total, 4) if total else None


def _shares(
    sample: Sample, crops: Sequence[Crop], labeller: Labeller, inverted: bool = False
) -> dict[str, float]:
    """For each symptom, the share of the labelled voxels that show it."""
    attractive = [
        c
        for c, attracts in enumerate(sample.parameters.attractive_channels)
        if attracts and ((crops and crops[0].shape[0] > 1) or not sample.offsets[c][0])
    ]
    counts: Counter[str] = Counter()
    for crop in crops:
        labels, levels = (
            labeller(crop).reshape(crop.shape),
            sample.levels(crop)[sample.used][attractive],
        )
        held = ((-levels if inverted else levels) > 128).any(axis=0) | (not attractive)
        is_filled = sample.parameters.map is not None  # Its kind says what becomes of the rest.
        sizes = _sizes(labels)
        counts.update(
            kept=labels.size if crop.keep is None else int(np.count_nonzero(crop.keep)),
            labelled=int(sizes.sum()),
            held=int(np.count_nonzero(held if crop.keep is None else held & crop.keep)),
            empty=0 if is_filled else int(np.count_nonzero(~held & (labels != 0))),
            specks=int(sizes[sizes < SPECK].sum()),
            merged=int(
                sum(_sizes(part).max(initial=0) for part in labels)
                if sample.parameters.per_slice
                else sizes.max(initial=0)
            ),
        )
    if counts["labelled"] < _FEWEST_VOXELS:
        return {"dropped": float(not counts["labelled"] and counts["held"] >= _FEWEST_VOXELS)}
    shares = {name: counts[name] / counts["labelled"] for name in ("empty", "specks")}
    return {**shares, "merged": counts["merged"] / counts["kept"]}


def _sizes(labels: np.ndarray) -> np.ndarray:
    """The sizes of the segments."""
    flat = labels.ravel()
    starts = run_starts(flat)
    ids, segment = np.unique(flat[starts], return_inverse=True)
    return np.bincount(segment, np.diff(starts, append=flat.size))[ids != 0]


def _ignores_boundaries(sample: Sample, crops: Sequence[Crop], labeller: Labeller) -> bool:
    """One segment is right where the background is an object, or the sample lies in one cell."""
    inside = across = edges = 0
    for crop in crops:
        for weights, is_cut in sample.edges(crop, labeller(crop)):
            inside += int(np.count_nonzero((weights < -32) & ~is_cut))
            across += int(np.count_nonzero((weights < -32) & is_cut))
            edges += int(np.count_nonzero(weights))
    stray = _STRAY_SHARE * edges if sample.inputs.mask else 0
    return inside > max(across, stray, _FEWEST_VOXELS / 10)


def symptom(
    sample: Sample, crops: Sequence[Crop], labeller: Labeller, inverted: bool = False
) -> tuple[str, float] | None:
    for name, share in _shares(sample, crops, labeller, inverted).items():
        if name != "merged" and share > _MOST:
            return name, share
        if (
            name == "merged"
            and share > _NEARLY_ALL
            and _ignores_boundaries(sample, crops, labeller)
        ):
            return name, share
    return None


def is_unremarkable(sample: Sample, labeller: Labeller) -> bool:
    """Whether the first crops are so far from any symptom that the others need not be read."""
    shares = _shares(sample, sample.crops, labeller)
    return all(
        share < (_NEARLY_ALL if name == "merged" else _MOST / 2) for name, share in shares.items()
    )


def is_finely_cut(sample: Sample, labeller: Labeller) -> bool:
    """Whether neighbours in a section part more often than they do between whole objects."""
    labels = labeller(sample.telling[0])
    sides = (labels[..., 1:] != labels[..., :-1], labels[..., 1:, :] != labels[..., :-1, :])
    is_large = min(labels.shape[-2:]) >= _NARROWEST
    return is_large and any(np.count_nonzero(cut) > _FINE * cut.size for cut in sides)


def split_bits(labels: np.ndarray, objects: np.ndarray) -> float:
    """The entropy of the labels within the objects."""
    ids = np.unique(labels.ravel(), return_inverse=True)[1]
    pairs = objects.ravel().astype(np.int64) * (ids.max() + 1) + ids
    shares = (np.unique(x, return_counts=True)[1] / x.size for x in (pairs, objects))
    together, alone = (-float(p @ np.log2(p)) for p in shares)
    return together - alone
