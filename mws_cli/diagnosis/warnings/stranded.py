"""After a run: seeds that took hardly anything of the object around them."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from mws_cli.core.ids import compact, sizes_of
from mws_cli.diagnosis.concerns import Concern
from mws_cli.diagnosis.sample import Sample
from mws_cli.diagnosis.warnings.contents import Crops
from mws_cli.volumes import Box
from mws_cli.volumes.boxes import box_at, corner, edge_ends, with_halo

Reader = Callable[[Box], np.ndarray]

_SHARE = 20  # The segment around it is so many times larger.
_SPECK = 100  # Voxels. A larger segment may be an organelle, which a run without seeds parts too.
_DIP = 16  # Of 255, by which a faint boundary lies below the inside.
_MOST_TRIED = 8
_AROUND = (4, 48, 48)


def stranded_seeds(sample: Sample, found: Crops, read_labels: Reader) -> Iterator[Concern]:
    for voxel in islice(_suspects(found, read_labels), _MOST_TRIED):
        if taken := _stranded(sample, voxel, read_labels):
            where = ",".join(map(str, np.add(voxel, sample.inputs.resolved.origin)))
            yield Concern(
                "seeds",
                f"The seed at {where} took under {100 // _SHARE}% of the object around it, which "
                f"became segment {taken}. Two seeds in one object need one ID. A single one may "
                "lie on a boundary, or be repelled early: move it to the middle, or enlarge it.",
            )
            return


def _suspects(found: Crops, read_labels: Reader) -> Iterator[list[int]]:
    """A voxel of each seeded segment that is far smaller, in a crop, than the largest."""
    for box, seeds in found:
        if np.count_nonzero(seeds) * _SHARE > seeds.size:
            continue  # Such seeds were painted over their objects.
        ids, _, labels = compact(np.asarray(read_labels(box)))
        sizes, voxels = sizes_of(labels, len(ids) - 1), np.flatnonzero(seeds)
        own, first = np.unique(labels.ravel()[voxels], return_index=True)
        is_small = (own != 0) & (sizes[own] * _SHARE < sizes[1:].max(initial=0))
        for index in sorted(np.flatnonzero(is_small), key=lambda index: sizes[own[index]]):
            at = np.unravel_index(voxels[first[index]], labels.shape)
            yield np.add(corner(box), at).tolist()


def _stranded(sample: Sample, voxel: list[int], read_labels: Reader) -> int | None:
    """The large segment around a seed's, unless the data shows an object there of its own."""
    shape = sample.inputs.shape
    around = (_AROUND[0] * (not sample.parameters.per_slice), *_AROUND[1:])[-len(shape) :]
    box, centre = with_halo(box_at(voxel, (1,) * len(shape)), around, shape)
    if (crop := sample.crop(box)) is None:
        return None
    labels = np.asarray(read_labels(box))
    own, labels = labels[centre].item(), labels.reshape(crop.shape)
    others, levels = [], []
    channels = (
        sample.levels(crop)[sample.used],
        sample.offsets,
        sample.parameters.attractive_channels,
    )
    for values, offset, attracts in zip(*channels, strict=True):
        if attracts and not offset[0]:
            start, end = edge_ends(crop.shape, offset)
            meets = (labels[start] == own) | (labels[end] == own)
            first, second = labels[start][meets], labels[end][meets]
            others.append(np.where(first == own, second, first))
            levels.append(values[start][meets])
    if not others:
        return None
    other, level = np.concatenate(others), np.concatenate(levels)
    ids, contacts = np.unique(other[(other != own) & (other != 0)], return_counts=True)
    if not ids.size:
        return None
    host, inside = ids[contacts.argmax()], level[other == own]
    is_object = inside.size and inside.mean() - level[other == host].mean() > _DIP
    is_tiny = np.count_nonzero(labels == own) < min(_SPECK, np.sum(labels == host) / _SHARE)
    return int(host) if is_tiny and not is_object else None
