"""Open what the user named as layers: labels, or images with channels."""

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from mws_cli.diagnosis.reading.appearance import appearance
from mws_cli.errors import InputError
from mws_cli.progress import Tell
from mws_cli.text.wording import brief
from mws_cli.viewing.levels import Level, coarser_levels
from mws_cli.volumes import View, open_volume
from mws_cli.volumes.images import Reading, hides_channels, open_image
from mws_cli.volumes.opening import describe, find_arrays
from mws_cli.volumes.paths import Location, locate

MOST_LAYERS = 100


@dataclass(frozen=True)
class Layer:
    """Its levels are (C, Y, X) or (C, Z, Y, X), the full resolution first."""

    name: str
    levels: tuple[Level, ...]
    is_labels: bool

    @property
    def view(self) -> View:
        return self.levels[0].view

    @property
    def channels(self) -> int:
        return self.view.shape[0]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.view.shape[1:]

    @property
    def axes(self) -> str:
        return "zyx"[-len(self.shape) :]


@dataclass(frozen=True)
class _Found:
    """An array, each way to read its axes, and whether the user said that it holds labels."""

    name: str
    readings: list[View]
    is_labels: bool | None


def open_layers(
    paths: Sequence[tuple[str, bool | None]], axes: str | None, stack: ExitStack, warn: Tell
) -> list[Layer]:
    """A layer for each array at the paths: images first, so that the labels lie on top.

    Beside each path is whether it holds labels, or None to judge that from the array.
    """
    places = [(path, find_arrays(path), is_labels) for path, is_labels in paths]
    if (count := sum(len(arrays) for _, arrays, _ in places)) > MOST_LAYERS:
        raise InputError(
            f"That is {count:,} arrays, over the limit of {MOST_LAYERS}. Name the ones to show."
        )
    found: dict[str, _Found] = {}
    for path, arrays, is_labels in places:
        problems = []
        for array in arrays:
            try:
                readings = _readings(array, axes, stack)
                found[array.full_name] = _Found(_name(path, array, arrays), readings, is_labels)
            except InputError as error:
                problems.append(error)
        if len(problems) == len(arrays):
            raise problems[0]
        for problem in problems:
            warn(f"An array of {path} is left out. {problem}")
    if axes and not any(len(axes) == each.readings[0].source.ndim for each in found.values()):
        raise InputError(
            f"--axes {brief(axes)} suits none of the arrays: give one of c, z, y, x for each axis, "
            "as in zyx or yxc."
        )
    layers = [_layer(each, list(found.values()), stack) for each in found.values()]
    coarser = {level.view.location.full_name for each in layers for level in each.levels[1:]}
    coarser -= {arrays[0].full_name for _, arrays, _ in places if len(arrays) == 1}
    layers = [layer for layer in layers if layer.view.location.full_name not in coarser]
    return sorted(_named_apart(layers), key=lambda layer: layer.is_labels)


def _name(path: str, array: Location, arrays: list[Location]) -> str:
    """The end of the path, and in a group the array's name there."""
    return array.inner if len(arrays) > 1 else Path(locate(path).full_name).name or path


def _named_apart(layers: list[Layer]) -> list[Layer]:
    counts = Counter(layer.name for layer in layers)
    return [
        replace(layer, name=layer.view.name) if counts[layer.name] > 1 else layer
        for layer in layers
    ]


def _readings(array: Location, axes: str | None, stack: ExitStack) -> list[View]:
    """`axes` is for the arrays that have so many."""
    if axes is not None:
        with open_volume(str(array)) as volume:
            axes = axes if len(axes) == volume.ndim else None
    readings = []

    def collect(view: View) -> bool:
        readings.append(view)
        return False

    stack.enter_context(open_image(str(array), Reading(axes), collect))
    return readings


def _likeliest(own: _Found, everything: list[_Found]) -> View:
    """The reading with a channel for each offset, or of another array's shape, or the usual one."""
    others = [other.readings for other in everything if other is not own]
    certain = {views[0].shape[1:] for views in others if len(views) == 1}
    plain = {views[0].shape[1:] for views in others if "c" not in views[0].stored}

    def rank(view: View) -> tuple[bool, ...]:
        return (
            bool(own.is_labels) and view.shape[0] == 1,
            isinstance(view.offsets, list) and len(view.offsets) == view.shape[0],
            view.shape[1:] in plain and "c" not in view.stored,
            view.shape[1:] in certain | plain,
            "c" not in view.stored and not hides_channels(view),
            view.stored.lstrip("t").startswith("c"),
        )

    return max(own.readings, key=rank)


def _layer(own: _Found, everything: list[_Found], stack: ExitStack) -> Layer:
    view = _likeliest(own, everything)
    if own.is_labels and view.shape[0] > 1:
        raise InputError(
            f"{view.name} is {describe(view.source)}, which has several values a voxel, and so is "
            "not labels. Leave out --labels before it."
        )
    is_labels = _holds_labels(view) if own.is_labels is None else own.is_labels
    full = Level(view, (1,) * (view.ndim - 1))
    return Layer(own.name, (full, *coarser_levels(view, stack)), is_labels)


def _holds_labels(view: View) -> bool:
    """No camera or network writes wide integers. Narrow ones and floats are judged by a sample."""
    if view.shape[0] > 1:
        return False
    is_wide = view.dtype.kind in "iu" and view.dtype.itemsize >= 4
    if view.dtype.kind == "b" or (is_wide and view.record.get("kind") != "image"):
        return True
    return appearance(view) in ("labels", "a mask")
