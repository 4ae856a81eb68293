"""Predict affinities tile by tile, in memory that does not depend on the volume's size.

Each tile is predicted with a halo, which is then cut off. Tiles start on the network's pooling
lattice, so the only difference from predicting the volume whole is the context beyond the halo.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mws_cli.affinities.ideal import offsets_for, reach, stored_as
from mws_cli.errors import InputError
from mws_cli.network.augmentation import VIEWS, average_views
from mws_cli.network.device import memory_errors
from mws_cli.network.model import Model
from mws_cli.network.normalization import Normalization
from mws_cli.network.settings import TILE
from mws_cli.text.wording import counted
from mws_cli.volumes import Box, Layout, Output, View, create_volume, pieces, tiles, whole
from mws_cli.volumes.boxes import with_halo
from mws_cli.volumes.images import Reading, hides_channels, open_image, with_sections

HALO_CELLS = 4  # of the coarsest level: 64 pixels at 4 levels
SAMPLES = 16


@dataclass(frozen=True)
class Tiling:
    """The shape of a tile and the halo around it, in z, y, x."""

    tile: tuple[int, ...]
    halo: tuple[int, ...]


def choose_tiling(
    model: Model, tile: tuple[int, ...] | None = None, halo: tuple[int, ...] | None = None
) -> Tiling:
    """Fill in the defaults. Sizes in the plane are rounded up to the pooling lattice."""
    for flag, sizes in (("--tile", tile), ("--halo", halo)):
        if sizes is not None and len(sizes) not in (2, 3):
            raise InputError(f"{flag} takes Z,Y,X or Y,X. Got: {','.join(map(str, sizes))}")
    network = model.network
    usual_halo = (network.sections_seen, *(HALO_CELLS * network.cell,) * 2)
    usual_tile = TILE if network.sections_seen else (1, *TILE[1:])
    tile = (usual_tile[0], *tile)[-3:] if tile else usual_tile
    halo = (usual_halo[0], *halo)[-3:] if halo else usual_halo
    halo = tuple(map(max, halo, reach(model.settings.offsets, 3)))
    return Tiling(_on_lattice(tile, network.cell), _on_lattice(halo, network.cell))


def open_for(model: Model, path: str, reading: Reading) -> View:
    """An image (C, Y, X) or (C, Z, Y, X), with as many channels as the model takes."""
    wanted = model.settings.channels

    def fits(image: View) -> bool:
        return image.shape[0] == wanted and (reading.axes is not None or not hides_channels(image))

    image = open_image(path, reading, fits)
    if fits(image):
        return image
    image.close()
    count = image.shape[1] if hides_channels(image) else image.shape[0]
    remedy = (
        f"Pick {wanted} with --channels A:B, as in --channels 0:{wanted}"
        if count > wanted
        else "Give an image like those of the training, or say which axis holds them with --axes"
    )
    raise InputError(
        f"{image.name} has {counted(count, 'channel')}{' picked' * bool(reading.channels)}, but "
        f"the model takes {wanted}. {remedy}."
        + " If they are sections, add --axes zyx."
        * (hides_channels(image) and wanted == 1)
    )


def normalized_for(model: Model, raw: View, renormalize: bool) -> tuple[Model, str | None]:
    """The model to use on an image, and a note if a sample of it is unlike the training images."""
    boxes = [(slice(None), *box[1:]) for box in pieces(raw) if box[0].start == 0]
    found = Normalization.of(map(raw.read, boxes[:: math.ceil(len(boxes) / SAMPLES)]), raw.name)
    known = model.normalization
    if renormalize or model.settings.per_image:
        unused = [deviation == 0 for deviation in known.deviation]
        deviation = tuple(np.where(unused, 0.0, found.deviation).tolist())
        return replace(model, normalization=replace(found, deviation=deviation)), None
    if not known.is_far_from(found):
        return model, None
    note = (
        f"{raw.name} is {found}, but the model was trained on {known}. To use this image's own "
        "brightness and contrast, add --renormalize"
    )
    if found.dtype != known.dtype:  # Empty padding cannot explain this.
        raise InputError(note)
    return model, note


def affinity_layout(model: Model, raw: View, dtype: str, record: dict[str, Any]) -> Layout:
    """The output's description. A 2D image stays 2D, unless offsets lead to other sections."""
    view = with_sections(raw) if model.network.sections_seen else raw
    offsets = offsets_for(model.settings.offsets, view.ndim - 1, raw.name)
    return Layout(
        (len(offsets), *view.shape[1:]), dtype, "affinities", view.geometry, offsets, record
    )


@memory_errors("Use a smaller --tile.")
def predict_volume(
    model: Model,
    raw: View,
    output: Output,
    layout: Layout,
    tiling: Tiling,
    *,
    tta: bool = False,
    threads: int = 1,
    progress: Callable[[float], None] = lambda _: None,
) -> None:
    """Write the affinities of `raw` as `layout` describes them."""
    stack = with_sections(raw)
    boxes = list(tiles(whole(stack.shape[1:]), tiling.tile))
    ndim, calls = len(layout.shape) - 1, 0
    views = VIEWS if tta else VIEWS[:1]

    def run(images: np.ndarray) -> np.ndarray:
        nonlocal calls
        progress(calls / (len(boxes) * len(views)))
        calls += 1
        return model.affinities(images)

    def predict(box: Box) -> np.ndarray:
        outer, inner = with_halo(box, tiling.halo, stack.shape[1:])
        images = model.normalization.apply(stack.read((slice(None), *outer)), raw.name)
        block = average_views(run, images, model.settings.offsets, views)[:, *inner]
        return stored_as(block if ndim == 3 else block[:, 0], layout.dtype)

    with create_volume(output, layout, threads) as writer:
        for box in boxes:
            writer.write((0, *(part.start for part in box[-ndim:])), predict(box))
    progress(1.0)


def _on_lattice(sizes: tuple[int, ...], cell: int) -> tuple[int, ...]:
    return (sizes[0], *(math.ceil(size / cell) * cell for size in sizes[1:]))
