"""Open any input. Nothing here creates or changes a file."""

from collections.abc import Callable, Sequence
from importlib import import_module
from types import ModuleType

from mws_cli.errors import InputError
from mws_cli.text.wording import shown
from mws_cli.volumes.base import Volume, reading
from mws_cli.volumes.copied_origins import settled
from mws_cli.volumes.layout import RECORD_FORMAT
from mws_cli.volumes.paths import Location, PathLike, checked_path, locate
from mws_cli.volumes.series import chosen_point
from mws_cli.volumes.view import View

_READERS = {
    "zarr": "zarr.reader",
    "zip": "zarr.reader",
    "tiff": "tiff.reader",
    "png": "png",
    "npy": "npy",
    "hdf5": "hdf5.reader",
    "sections": "tiff.sections",
    "store": "stores.reader",
}
_MOST_LISTED = 20


def _reader(location: Location) -> ModuleType:
    """A format's module, which has `array_names(location)` and `open_array(location)`."""
    return import_module(f"mws_cli.volumes.formats.{_READERS[location.format]}")


def find_arrays(path: PathLike) -> list[Location]:
    """The array at a path, or all the arrays in the group or file there."""
    with reading(path := checked_path(path)):
        location = locate(path)
        names = _reader(location).array_names(location)
    if not names:
        raise InputError(f"{path} holds no array that mws reads. Check the path.")
    return [location.at(name) for name in names]


def open_location(location: Location) -> Volume:
    """Open one of the arrays that `find_arrays` found, whatever it holds."""
    with reading(location):
        volume = _reader(location).open_array(location)
        if volume.geometry.is_copied:
            volume.geometry = settled(volume, _open_unsettled)
        return chosen_point(volume)


def _open_unsettled(path: PathLike) -> Volume:
    location = find_arrays(path)[0]
    with reading(location):
        return _reader(location).open_array(location)


def describe(volume: Volume) -> str:
    """Shape and type, for messages."""
    return f"{shown(volume.shape) or 'scalar'} {volume.dtype}"


def open_volume(path: PathLike, *fits: Callable[[Volume], bool]) -> Volume:
    """Open an array lazily, with its axes as stored.

    Where the path holds several arrays, the first of the tests `fits` that any array passes
    must single one out. Otherwise the error lists them.
    """
    found = find_arrays(path := checked_path(path))
    volume = open_location(found[0] if len(found) == 1 else _choose(path, found, fits))
    try:
        check_usable(volume)
    except InputError:
        volume.close()
        raise
    return volume


def _choose(
    path: PathLike, found: list[Location], fits: Sequence[Callable[[Volume], bool]]
) -> Location:
    passed: list[list[Location]] = [[] for _ in fits]
    lines = []
    for location in found:
        try:
            with open_location(location) as volume:
                lines.append(f"  {location}  ({describe(volume)})")
                for test, fitting in zip(fits, passed, strict=True):
                    fitting += [location] * test(volume)
        except InputError:
            lines.append(f"  {location}  (unreadable)")
    fitting = next(filter(None, passed), [])
    if len(fitting) == 1:
        return fitting[0]
    if len(lines) > _MOST_LISTED:
        lines[_MOST_LISTED:] = [f"  and {len(lines) - _MOST_LISTED} more"]
    raise InputError(f"{path} holds several arrays. Name one of them:\n" + "\n".join(lines))


def check_usable(volume: Volume) -> None:
    """Refuse an array that is unfinished, from a newer mws, empty, or not made of numbers."""
    written_as = volume.record.get("format", RECORD_FORMAT)
    if not isinstance(written_as, int) or written_as > RECORD_FORMAT:
        raise InputError(
            f"{volume.name} was written by a newer mws ({volume.record.get('version')}, metadata "
            f"format {written_as}). Upgrade mws-cli to read it."
        )
    if volume.record.get("unfinished"):
        raise InputError(
            f"{volume.name} is unfinished: the job that writes it is still running or was "
            "interrupted. Let it finish, or run it again."
        )
    if "float" in volume.dtype.name and volume.dtype.char not in "efdg":
        raise InputError(
            f"{volume.name} is {volume.dtype}, which mws does not support. Convert it to float32."
        )
    if volume.dtype.kind not in "buif" or 0 in volume.shape or volume.ndim < 2:
        raise InputError(
            f"{volume.name} is {describe(volume)}, not an image. Give a non-empty array of "
            "numbers with at least two axes."
        )


def spatial_axes(volume: Volume) -> str | None:
    """A letter for each axis of labels, a mask or an image, or None if it is not one of those.

    Stacks often call their sections channels or frames, so only the names z, y and x count.
    """
    axes = volume.axes or ""
    others = [size for axis, size in zip(axes, volume.shape, strict=False) if axis not in "zyx"]
    if {"y", "x"} <= set(axes) and all(size == 1 for size in others):
        return axes.replace("c", "t")
    letters = ["?"] * volume.ndim
    for axis in (*range(volume.ndim - 2), volume.ndim - 1):
        if volume.shape[axis] == 1 and letters.count("?") > 3:
            letters[axis] = "t"
    count = letters.count("?")
    if count > 3 or volume.ndim < 2 or (axes.endswith("c") and letters[-1] == "?"):
        return None
    names = iter("zyx"[3 - count :])
    return "".join(next(names) if letter == "?" else letter for letter in letters)


def is_spatial(volume: Volume) -> bool:
    """Whether an array has one number a voxel, as labels, masks and images do."""
    return spatial_axes(volume) is not None and volume.offsets is None


def open_spatial(path: PathLike, *fits: Callable[[Volume], bool]) -> View:
    """Open labels, a mask or an image as (Y, X) or (Z, Y, X). `fits` is as in `open_volume`."""
    volume = open_volume(path, *fits, is_spatial)
    axes = spatial_axes(volume)
    if axes is None:
        volume.close()
        raise InputError(
            f"{volume.name} is {describe(volume)}, which has several values a voxel. "
            "Give a 2D or 3D array with a single channel."
        )
    return View(volume, axes)
