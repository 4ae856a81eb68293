"""Read the training images and labels, and fit the settings to them."""

import math
from dataclasses import replace

import numpy as np

from mws_cli.affinities.ideal import ideal_affinities, reach
from mws_cli.errors import InputError
from mws_cli.network.normalization import Normalization
from mws_cli.network.patches import BACKGROUND, Examples
from mws_cli.network.settings import PATCH, SECTIONS_A_BATCH, Settings
from mws_cli.options.parsers import parse_range
from mws_cli.text.wording import shown
from mws_cli.volumes import View, tiles, whole
from mws_cli.volumes.labels import as_stack, read_ids

BYTES_PER_VOXEL = 12
CHECK_SHAPE = (4, 320, 320)


def chosen_sections(raw: View, labels: View, slices: str | None) -> tuple[View, View]:
    """Both as (Z, Y, X), cut to the sections. The labels may cover those sections only."""
    raw, labels = as_stack(raw), as_stack(labels)
    sections = parse_range(slices or ":", raw.shape[0], "--slices", "the image's sections")
    box = (sections, *whole(raw.shape[1:]))
    if labels.shape == raw.shape:
        return raw.cropped(box), labels.cropped(box)
    if labels.shape == raw.cropped(box).shape:
        return raw.cropped(box), labels
    raise InputError(
        f"{raw.name} is {shown(raw.shape)}, but {labels.name} is {shown(labels.shape)}. They must "
        "have one shape, unless --slices A:B names the sections that the labels cover."
    )


def read_examples(
    raw: View, labels: View, ignore_label: int | None, background_label: int | None = None
) -> tuple[Examples, Normalization]:
    """Normalised images, and labels renumbered from 1, and as `Examples` says."""
    images = raw.read()
    normalization = Normalization.of(images, raw.name)
    if not normalization.deviation:
        raise InputError(f"{raw.name} is one flat grey. Check the path and --slices.")
    given = read_ids(labels)
    if 2 * sum(np.count_nonzero(np.diff(section)) for section in given) > given.size:
        raise InputError(
            f"{labels.name} looks like an image, not labels: most neighbouring voxels differ. "
            "The order is RAW LABELS MODEL."
        )
    ids = np.unique(np.concatenate([np.unique(section) for section in given]))
    numbers = np.arange(1, len(ids) + 1, dtype=np.int32)
    if ignore_label is not None:
        numbers[ids == ignore_label] = 0
    if background_label is not None:
        if background_label not in ids:
            raise InputError(
                f"{labels.name} has no label {background_label}. Check --background-label."
            )
        numbers[ids == background_label] = BACKGROUND
    if np.count_nonzero(numbers) < 2:
        raise InputError(
            f"{labels.name} has fewer than two labels to learn from. Check --slices and "
            "--ignore-label."
        )
    dense = np.empty(given.shape, np.int32)
    for z, section in enumerate(given):
        dense[z] = numbers[np.searchsorted(ids, section)]
    return Examples(normalization.apply(images, raw.name), dense), normalization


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


def check_crop(examples: Examples) -> Examples:
    """The part on which the Rand score is checked: the tile with the most boundaries."""

    def boundaries(box: tuple[slice, ...]) -> tuple[int, int]:
        labels = examples.labels[box]
        same, exists = ideal_affinities(labels, ((0, -1), (-1, 0)), labels == 0)
        return int(np.count_nonzero(exists & ~same)), int(np.count_nonzero(labels))

    box = max(tiles(whole(examples.labels.shape), CHECK_SHAPE), key=boundaries)
    return Examples(examples.images[box], examples.labels[box].clip(0))
