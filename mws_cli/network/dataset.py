"""Read the training images and labels, and fit the settings to them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from mws_cli.affinities.ideal import ideal_affinities, offsets_for, reach
from mws_cli.diagnosis import labelling
from mws_cli.diagnosis.warnings.absence import cut_objects
from mws_cli.errors import InputError
from mws_cli.network.doubts import label_doubts
from mws_cli.network.normalization import Normalization
from mws_cli.network.pairing import Pairs
from mws_cli.network.patches import BACKGROUND, Example, Examples
from mws_cli.network.settings import PATCH, SECTIONS_A_BATCH, Settings
from mws_cli.options.parsers import parse_range
from mws_cli.text.wording import counted, shown
from mws_cli.volumes import Box, View, tiles, whole
from mws_cli.volumes.images import COLOURS, Reading, hides_channels, open_image, with_sections
from mws_cli.volumes.labels import as_stack, open_labels, read_ids

BYTES_PER_VOXEL, BYTES_PER_VALUE = 8, 4
CHECK_SHAPE = (4, 320, 320)
_MOST_SAMPLED = 32  # images


@dataclass(frozen=True)
class Source:
    """The files to learn from, and how to read them. The names are as the user gave them."""

    raw: str
    labels: str
    pairs: Pairs
    reading: Reading
    slices: str | None = None


@dataclass(frozen=True)
class Dataset:
    """What was read. `reading` opens the images again, without labels to tell their axes by."""

    settings: Settings
    normalization: Normalization
    examples: Examples
    doubts: list[str]
    reading: Reading


def read_dataset(source: Source, settings: Settings, memory: float = math.inf) -> Dataset:
    """Check all files, and read them if they fit in `memory` bytes."""
    settings, reading = _survey(source, settings, memory)
    images, labels, own, crops = [], [], [], []
    doubts: list[str] = []
    step = math.ceil(len(source.pairs) / _MOST_SAMPLED)
    for number, pair in enumerate(source.pairs):
        with _opened(pair, source) as (image, raw, objects):
            images.append(raw.read())
            own.append(Normalization.of(images[-1].swapaxes(0, 1), raw.name))
            labels.append(_renumbered(objects, settings))
            can_cut = (
                len(source.pairs) == 1 and as_stack(objects).shape == with_sections(image).shape[1:]
            )
            doubts += cut_objects(objects, objects.chunk_origin[0] if can_cut else None)
            if number % step == 0:
                crops += (
                    some := labelling.sample(
                        objects, math.ceil(labelling.CROPS / len(source.pairs))
                    )
                )
                doubts += labelling.rounded_ids(objects, some) if some else ()
    pooled = Normalization.joined(own, [ids.size for ids in labels])
    if not any(any(each.deviation) for each in own):
        raise InputError(f"{source.raw} is one flat grey. Check the path and --slices.")
    _check_labels(labels, source.labels, settings)
    per_image = any(each.dtype != pooled.dtype or pooled.is_far_from(each) for each in own)
    for number, each in enumerate(own):
        images[number] = (each if per_image else pooled).apply(images[number], source.raw)
    doubts += label_doubts(source.labels, crops, settings) if crops else ()
    examples = Examples(list(map(Example, images, labels)))
    return Dataset(replace(settings, per_image=per_image), pooled, examples, doubts, reading)


def _survey(source: Source, settings: Settings, memory: float) -> tuple[Settings, Reading]:
    """Fit the settings to the files' shapes, and refuse files that do not go together."""
    shapes: list[tuple[int, ...]] = []
    needed, reading = 0, source.reading
    for pair in source.pairs:
        with _opened(pair, source) as (image, raw, labels):
            offsets = offsets_for(settings.offsets, image.ndim - 1, image.name)
            if not shapes:
                settings = replace(settings, offsets=offsets, channels=raw.shape[0])
                if hides_channels(image) or (
                    image.source.axes is None and image.stored in ("czyx", "zcyx")
                ):
                    reading = replace(reading, axes=image.stored.lstrip("t"))
            elif raw.shape[0] != settings.channels:
                raise InputError(
                    f"{image.name} has {counted(raw.shape[0], 'channel')}, but "
                    f"{source.pairs[0][0]} has {settings.channels}. Pick the same ones from all "
                    "with --channels A:B."
                )
            shapes.append(labels.shape)
            needed += math.prod(raw.shape) * (BYTES_PER_VALUE + raw.dtype.itemsize)
            needed += math.prod(labels.shape) * (BYTES_PER_VOXEL + labels.dtype.itemsize)
    depths, heights, widths = zip(*shapes, strict=True)
    settings = fitted(settings, (min(depths), max(heights), max(widths)))
    if needed > memory:
        raise InputError(
            f"Training holds its images in memory: about {needed / 1e9:.3g} GB, and this job has "
            f"{memory / 1e9:.3g} GB. Give fewer images, or fewer sections with --slices A:B."
        )
    return settings, reading


@contextmanager
def _opened(pair: tuple[str, str], source: Source) -> Iterator[tuple[View, View, View]]:
    """The whole image; and it (C, Z, Y, X) and its labels (Z, Y, X), cut to the sections."""

    def fits(image: View) -> bool:
        # Without a name, a longer axis is more likely a stack whose --slices were forgotten.
        is_guess = image.source.axes is None and image.ndim == 3 and source.reading == Reading()
        try:
            _chosen_sections(image, labels, source.slices)
        except InputError:
            return False
        return not is_guess or image.shape[0] <= COLOURS[-1]

    with open_labels(pair[1]) as labels, open_image(pair[0], source.reading, fits) as image:
        yield image, *_chosen_sections(image, labels, source.slices)


def _chosen_sections(image: View, labels: View, slices: str | None) -> tuple[View, View]:
    """The labels may cover all of the image, or the sections only."""
    raw, labels = with_sections(image), as_stack(labels)
    sections = parse_range(slices or ":", raw.shape[1], "--slices", f"the sections of {raw.name}")
    box = (sections, *whole(raw.shape[2:]))
    part = raw.cropped((slice(0, raw.shape[0]), *box))
    if labels.shape == raw.shape[1:]:
        return part, labels.cropped(box)
    if labels.shape == part.shape[1:]:
        return part, labels
    raise InputError(
        f"{raw.name} is {shown(raw.shape[1:])}, but {labels.name} is {shown(labels.shape)}. They "
        "must have one shape, unless --slices A:B names the sections that the labels cover, or "
        "--axes the image's channels, as in --axes cyx."
    )


def _renumbered(labels: View, settings: Settings) -> np.ndarray:
    """Labels from 1, and as `Example` says."""
    given = read_ids(labels)
    if 2 * sum(np.count_nonzero(np.diff(section)) for section in given) > given.size:
        raise InputError(
            f"{labels.name} looks like an image, not labels: most neighbouring voxels differ. "
            "The order is RAW LABELS MODEL."
        )
    ids = np.unique(np.concatenate([np.unique(section) for section in given]))
    numbers = np.arange(1, len(ids) + 1, dtype=np.int32)
    for label, number in ((settings.ignore_label, 0), (settings.background_label, BACKGROUND)):
        if label is not None:
            numbers[ids == label] = number
    dense = np.empty(given.shape, np.int32)
    for z, section in enumerate(given):
        dense[z] = numbers[np.searchsorted(ids, section)]
    return dense


def _check_labels(labels: list[np.ndarray], name: str, settings: Settings) -> None:
    background = settings.background_label
    if background is not None and not any(ids.min() == BACKGROUND for ids in labels):
        raise InputError(f"{name} has no label {background}. Check --background-label.")
    used = (ids[ids != 0] for ids in labels)
    if not any(ids.size and ids.min() < ids.max() for ids in used):
        raise InputError(
            f"{name} has fewer than two labels to learn from. Check --slices and --ignore-label."
        )


def fitted(settings: Settings, shape: tuple[int, ...]) -> Settings:
    """Settings whose patch holds every offset, suits the network and does not exceed the data."""
    longest = reach(settings.offsets, 3)
    if any(step >= size for step, size in zip(longest, shape, strict=True)):
        raise InputError(
            f"The offsets reach {','.join(map(str, longest))} voxels along z,y,x, so some never "
            f"fit in the {shown(shape)} training volume. Give more data, or shorter offsets "
            "(isbi-2d stays in its section)."
        )
    usual = (max(PATCH[0], longest[0] + 2), *(max(PATCH[1], 2 * max(longest[1:])),) * 2)
    asked = (1, *settings.patch)[-3:] if settings.patch else usual
    if any(step >= size for step, size in zip(longest, asked, strict=True)):
        raise InputError(
            f"--patch {','.join(map(str, asked))} must be larger on each of z,y,x than the offsets "
            f"reach: {','.join(map(str, longest))}."
        )
    cell = 2**settings.levels
    depth, *plane = map(min, asked, shape)
    usual_batch = 2 * max(1, SECTIONS_A_BATCH // (2 * depth))
    patch = (depth, *(max(2, math.ceil(size / cell)) * cell for size in plane))
    return replace(settings, patch=patch, batch=settings.batch or usual_batch)


def check_crop(examples: Examples) -> Example:
    """The part on which the Rand score is checked: the tile with the most boundaries."""

    def boundaries(tile: tuple[Example, Box]) -> tuple[int, int]:
        labels = tile[0].labels[tile[1]]
        same, exists = ideal_affinities(labels, ((0, -1), (-1, 0)), labels == 0)
        return int(np.count_nonzero(exists & ~same)), int(np.count_nonzero(labels))

    found = (
        (one, box) for one in examples.each for box in tiles(whole(one.labels.shape), CHECK_SHAPE)
    )
    example, box = max(found, key=boundaries)
    return Example(example.images[:, *box], example.labels[box].clip(0))
