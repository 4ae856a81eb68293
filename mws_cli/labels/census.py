"""Which labels a volume has, where each first appears, and the seed or earlier ID on each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from mws_cli.core.native import OnProgress
from mws_cli.errors import InputError
from mws_cli.inputs.masks import seed_ids
from mws_cli.labels.tally import Tally, tally_volumes
from mws_cli.volumes import View

_ONE = np.uint64(1)
_REMEDIES = {
    "seeds": "A fragment is never split. Remove one, or make the fragments with these --seeds.",
    "earlier": "--keep-ids needs labels that were merged from these fragments.",
}


class Held(NamedTuple):
    """Of another volume: the ID that lies on each label, or 0; and its largest ID anywhere."""

    ids: np.ndarray
    largest: int


@dataclass(frozen=True)
class Census:
    """`ids` ascend from 0, which is listed even without a voxel. `first` counts in C order."""

    name: str
    ids: np.ndarray
    voxels: np.ndarray
    first: np.ndarray
    seeds: Held | None = None
    earlier: Held | None = None

    def find(self, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each uint64 ID's index, and whether it is there at all."""
        index = np.searchsorted(self.ids, ids).clip(max=len(self.ids) - 1)
        return index, self.ids[index] == ids


def take_census(
    labels: View, others: dict[str, View], threads: int, progress: OnProgress
) -> Census:
    """All are (Z, Y, X). `others` may have "seeds" and "earlier"."""
    volumes = [labels, *others.values()]
    tally = tally_volumes(volumes, partial(_count, volumes), threads, progress)
    missing = int(tally.ids[0] != 0), 0
    ids, held = np.pad(tally.ids, missing), {}
    for number, (role, other) in enumerate(others.items()):
        low = np.pad(tally.column(f"low_{number}") + _ONE, missing)
        high = np.pad(tally.column(f"high_{number}"), missing)
        for at in 1 + np.flatnonzero(low[1:] != high[1:])[:1]:
            raise InputError(
                f"Fragment {ids[at]} of {labels.name} holds both {low[at]} and {high[at]} of "
                f"{other.name}. {_REMEDIES[role]}"
            )
        held[role] = Held(high * (ids != 0), int(high.max()))
    voxels, first = (np.pad(tally.column(name), missing) for name in ("voxels", "first"))
    return Census(labels.name, ids, voxels, first, **held)


def _count(volumes: Sequence[View], corner: np.ndarray, *blocks: np.ndarray) -> Tally:
    """From the runs in which no volume changes, which are far fewer than voxels."""
    flats = [block.reshape(-1) for block in blocks]
    changes = reduce(np.logical_or, (flat[1:] != flat[:-1] for flat in flats))
    starts = np.flatnonzero(np.insert(changes, 0, True))
    lengths = np.diff(starts, append=flats[0].size)
    own, *others = (
        seed_ids(flat[starts], f"The labels in {volume.name}").astype(np.uint64)
        for volume, flat in zip(volumes, flats, strict=True)
    )
    columns: dict[str, tuple[np.ufunc, np.ndarray]]
    columns = {"voxels": (np.add, lengths), "first": (np.minimum, starts)}
    for number, ids in enumerate(others):
        columns[f"low_{number}"] = np.minimum, ids - _ONE  # 0 wraps round, and is never the least.
        columns[f"high_{number}"] = np.maximum, ids
    tally = Tally(own, columns).pooled()
    place = np.unravel_index(tally.column("first"), blocks[0].shape) + corner[:, np.newaxis]
    tally.column("first")[:] = np.ravel_multi_index(place, volumes[0].shape)
    return tally
