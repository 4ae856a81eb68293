"""Tell from a sample whether data is clearly something other than affinities.

A long edge spans a path of one-step edges. Where that path runs wholly inside an object, the long
edge joins; where it starts inside and ends at a boundary, the long edge parts. So on paths whose
two ends disagree, the long channel is low in affinities, and high in the other conventions. Among
those, it rises with its path in boundary data, and falls in priority data.

Means are not used: sparse objects have a low one. On noise no sign is present. Every sign must be
strong, and no pair of channels may dissent, before the data is called anything but affinities.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mws_cli.diagnosis.sample import MOST_SAMPLES, Sample, sampling, spread_boxes
from mws_cli.errors import InputError
from mws_cli.inputs.arrays import Inputs
from mws_cli.options.declarations import Parameters
from mws_cli.options.offsets import Offsets
from mws_cli.volumes import Box

Sampler = Callable[[Box], tuple[np.ndarray, np.ndarray | None]]
Verdict = Literal["affinity", "boundary", "priority", "signed", "binary"]

_LARGEST_SAMPLE = (12, 96, 96)
_SAMPLE_VOXELS = 12_000
_LONGEST_PATH = 40
_HIGH, _LOW = 0.6, 0.4
_ENOUGH_EDGES = 40
_CLEAR, _USUAL, _SOME = 0.8, 0.6, 0.35  # Shares of the long edges on one kind of path.


@dataclass(frozen=True)
class Finding:
    """What a sample clearly is, or None; and its least and greatest value, integers scaled.

    `agreement`, from 0 to 1, is how well long edges follow from their paths, in any convention.
    """

    verdict: Verdict | None
    low: float
    high: float
    agreement: float


@dataclass(frozen=True)
class _Path:
    """A long channel, and the one-step edges along it: each a channel and where it is stored."""

    channel: int
    offset: tuple[int, ...]
    steps: tuple[tuple[int, tuple[int, ...]], ...]


def _path(channel: int, offsets: Offsets) -> _Path | None:
    offset = offsets[channel]
    position, steps = (0,) * len(offset), []
    for axis, length in enumerate(offset):
        forward = tuple((1 if length > 0 else -1) * (a == axis) for a in range(len(offset)))
        backward = tuple(-step for step in forward)
        for _ in range(abs(length)):
            after = tuple(p + step for p, step in zip(position, forward, strict=True))
            if forward in offsets:
                steps.append((offsets.index(forward), position))
            elif backward in offsets:
                steps.append((offsets.index(backward), after))
            else:
                return None
            position = after
    return _Path(channel, offset, tuple(steps))


def _paths(offsets: Offsets, shape: Sequence[int]) -> list[_Path]:
    """Up to four long channels that fit in a sample: in-plane if any are, straight ones first."""
    usable = [
        path
        for channel, offset in enumerate(offsets)
        if 2 <= sum(map(abs, offset)) <= _LONGEST_PATH
        and all(abs(step) < size for step, size in zip(offset, shape, strict=True))
        and (path := _path(channel, offsets))
    ]
    usable = [path for path in usable if not path.offset[0]] or usable
    return sorted(usable, key=lambda p: (-p.offset.count(0), abs(len(p.steps) - 6)))[:4]


def _shifted(array: np.ndarray, offset: Sequence[int], by: Sequence[int]) -> np.ndarray:
    """`array[p + by]` for every p whose edge to `p + offset` lies inside."""
    spans = zip(offset, by, array.shape, strict=True)
    return array[tuple(slice(max(0, -o) + b, n - max(0, o) + b) for o, b, n in spans)]


def _coherent(flags: np.ndarray, offset: Sequence[int]) -> np.ndarray:
    """The flags with a flagged neighbour on both sides, across the offset. Specks are not."""
    axis = min((2, 1, 0), key=lambda a: (flags.shape[a] < 3, abs(offset[a])))
    lines = np.moveaxis(flags, axis, 0)
    return lines[:-2] & lines[1:-1] & lines[2:]


def _count(values: dict[int, np.ndarray], path: _Path) -> np.ndarray:
    """How often the long edge is low and high, on paths all high, all low, rising, falling."""
    along = [_shifted(values[channel], path.offset, at) for channel, at in path.steps]
    long = _shifted(values[path.channel], path.offset, (0, 0, 0))
    least, most = along[0].copy(), along[0].copy()
    for step in along[1:]:
        np.minimum(least, step, out=least)
        np.maximum(most, step, out=most)
    first, last = along[0], along[-1]
    rising, falling = (first < _LOW) & (last > _HIGH), (first > _HIGH) & (last < _LOW)
    return np.array(
        [
            [
                np.count_nonzero(_coherent(kind & side, path.offset))
                for side in (long < 0.5, long > 0.5)
            ]
            for kind in (least > 0.5, most < 0.5, rising, falling)
        ]
    )


def _mostly(counts: np.ndarray, side: int, share: float = _CLEAR) -> bool:
    return bool(counts.sum() >= _ENOUGH_EDGES and counts[side] >= share * counts.sum())


def _judge(counts: np.ndarray) -> Verdict | None:
    """`counts` is indexed by channel, kind of path, and whether the long edge is high."""
    high, low, rising, falling = counts.sum(axis=0)
    if _mostly(rising + falling, 0) and _mostly(high, 1, _USUAL):
        return "affinity"
    # Smooth noise can agree by chance in one place, but not for each channel and direction.
    witnesses = [own for own in counts[:, 2:].reshape(-1, 2) if own.sum() >= _ENOUGH_EDGES / 4]
    if len(witnesses) < min(3, 2 * len(counts)) or not _mostly(rising + falling, 1):
        return None
    if any(own[0] > _SOME * own.sum() for own in witnesses):
        return None
    if _mostly(low, 0, _USUAL) and not any(_mostly(own, 0, _SOME) for own in counts[:, 0]):
        return "boundary"
    if _mostly(high, 0, _USUAL) and not any(_mostly(own, 0, _SOME) for own in counts[:, 1]):
        return "priority"
    return None


def _sample_shape(shape: Sequence[int], paths: list[_Path]) -> tuple[int, ...]:
    """A few sections: more if they are small, or if the paths cross them."""
    plane = tuple(map(min, shape[1:], _LARGEST_SAMPLE[1:]))
    crossed = max((abs(path.offset[0]) for path in paths), default=0)
    return min(shape[0], crossed + math.ceil(_SAMPLE_VOXELS / math.prod(plane))), *plane


def _real_edges(values: np.ndarray, keep: np.ndarray | None, offset: Sequence[int]) -> np.ndarray:
    """One channel in float32, with NaN for the edges that leave the sample or touch the mask."""
    edges = np.full(values.shape, np.nan, np.float32)
    if all(abs(step) < size for step, size in zip(offset, values.shape, strict=True)):
        inside = _shifted(edges, offset, (0, 0, 0))
        with np.errstate(over="ignore"):
            inside[...] = _shifted(values, offset, (0, 0, 0))
        if keep is not None:
            inside[~(_shifted(keep, offset, (0, 0, 0)) & _shifted(keep, offset, offset))] = np.nan
    return edges


def likely_convention(
    sample: Sampler,
    shape: Sequence[int],
    offsets: Offsets,
    chunks: Sequence[int] | None = None,
    samples: int = MOST_SAMPLES,
) -> Finding:
    """Sample the data until it is clearly affinities, or `samples` boxes are spent.

    `sample(box)` gives the affinities (C, *box) and the mask or None, for a box in `shape`.
    "binary" is integer affinities that are 0 or 1 instead of filling their type's range.
    """
    ndim = len(shape)
    shape, chunks = (1, *shape)[-3:], (1, *(chunks or (1, 1, 1)))[-3:]
    offsets = tuple((0, *offset)[-3:] for offset in offsets)
    paths = _paths(offsets, tuple(map(min, shape, _LARGEST_SAMPLE)))
    used = {p.channel for p in paths} | {c for p in paths for c, _ in p.steps}
    counts = np.zeros((2, len(paths), 4, 2), np.int64)
    low, high, scale = math.inf, -math.inf, 1
    for box in spread_boxes(shape, _sample_shape(shape, paths), chunks, samples):
        block, keep = sample(box[-ndim:])
        block = block.reshape(len(block), -1, *block.shape[-2:])
        keep = None if keep is None else keep.reshape(block.shape[1:])
        scale = np.iinfo(block.dtype).max if block.dtype.kind == "u" else 1
        raw = {c: _real_edges(block[c], keep, offsets[c]) for c in used or range(len(offsets))[:4]}
        for edges in raw.values():
            low = float(np.fmin.reduce(edges, axis=None, initial=low))
            high = float(np.fmax.reduce(edges, axis=None, initial=high))
        values = {channel: edges / scale for channel, edges in raw.items()}
        for index, path in enumerate(paths):
            counts[0, index] += _count(values, path)
            counts[1, index] += _count(raw, path) if scale > 1 and high == 1 else 0
        if low < 0 or high > scale or _judge(counts[0]) == "affinity":
            break
    low, high = low / scale, high / scale
    return Finding(_verdict(counts, low, high, scale), low, high, _agreement(counts[0]))


def _agreement(counts: np.ndarray) -> float:
    """How much likelier a long edge is to be high on some kinds of path than on others."""
    shares = [[high / (low + high) for low, high in own if low + high >= 10] for own in counts]
    return float(np.mean([np.ptp(own or 0) for own in shares] or 0))


def _verdict(counts: np.ndarray, low: float, high: float, scale: int) -> Verdict | None:
    if low < 0 or high > 1:
        return "signed" if -1 <= low < -0.1 and high <= 1 else None
    if scale > 1 and high == 1 / scale:
        is_ideal = _judge(counts[1]) == "affinity" and not counts[1, :, 0, 0].any()
        return "binary" if is_ideal else None
    return _judge(counts[0])


def check_convention(
    sample: Sampler,
    shape: Sequence[int],
    parameters: Parameters,
    chunks: Sequence[int] | None = None,
    samples: int = MOST_SAMPLES,
) -> None:
    """Stop, naming the flag to add, if a sample clearly contradicts `--values affinity`."""
    found = likely_convention(sample, shape, parameters.offsets, chunks, samples)
    verdict, low, high = found.verdict, found.low, found.high
    if verdict == "binary" and parameters.bias is None:
        raise InputError(
            f"The affinities are the integers 0 and 1, and integers are divided by their type's "
            f"maximum, so 1 would mean {high:.2g}. Add --bias {-high / 2:.2g} to make 1 attract "
            "and 0 repel, or convert them to float32. To take them as they are, add "
            "--values affinity"
        )
    if verdict == "signed":
        raise InputError(
            f"A sample of the data ranges from {low:.3g} to {high:.3g}, but affinities lie in 0 to "
            "1. If positive attracts and negative repels, add --values signed"
        )
    meanings = {
        "boundary": "boundary evidence: it is high between objects",
        "priority": "priorities: its long-range channels are high between objects",
    }
    if verdict in meanings:
        raise InputError(
            f"The data looks like {meanings[verdict]}, where affinities are low. "
            f"Add --values {verdict} (or --values affinity, to insist)."
        )


def check_values(inputs: Inputs, sample: Sample | None = None) -> None:
    """Unless `--values` is given, stop if a sample of the data clearly is not affinities."""
    if inputs.request.options.values is None:
        read = sample.read if sample else inputs.sample
        with inputs.naming():
            check_convention(read, inputs.shape, inputs.parameters, *sampling(inputs))
