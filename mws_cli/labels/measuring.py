"""`mws_cli.measure`, and the job behind `mws measure`."""

import os
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mws_cli.diagnosis.concerns import Concerns
from mws_cli.diagnosis.warnings.companions import lost_geometry, misplaced
from mws_cli.errors import InputError, MwsWarning
from mws_cli.labels.measures import Columns, measures
from mws_cli.progress import Progress, no_progress
from mws_cli.scheduling.cpus import thread_count
from mws_cli.tables.files import check_table_name, write_table
from mws_cli.text.wording import shown
from mws_cli.volumes import Box, View, Volume, whole
from mws_cli.volumes.base import ArrayVolume
from mws_cli.volumes.images import Reading, open_image, with_sections
from mws_cli.volumes.labels import as_stack, open_labels
from mws_cli.volumes.placement import Placed, placed
from mws_cli.volumes.saving.claims import FileOutput
from mws_cli.volumes.saving.vetting import check_apart, check_writable

Source = ArrayLike | str | os.PathLike[str]


def measure(
    labels: Source, image: Source | None = None, *, threads: int | None = None
) -> dict[str, np.ndarray]:
    """Measure each object, and return the columns of `mws measure`: a row for each label but 0.

    Args:
        labels: a 2D or 3D array of whole numbers, or the path of a volume, which may be larger than
            memory. A file's voxel size adds columns in its unit.
        image: an array or a path, for the intensities. An array has the labels' shape, perhaps with
            channels as one more axis: the last, as in scikit-image, or else the first.
        threads: by default, the CPUs granted to this process. No value depends on it.

    Raises:
        InputError: the arguments or the data are wrong.

    >>> table = measure([[0, 7, 7], [3, 0, 7]])
    >>> table["id"].tolist(), table["voxels"].tolist(), table["x_max"].tolist()
    ([3, 7], [1, 3], [1, 3])
    """
    concerns = Concerns()
    columns = measure_sources(labels, image, Reading(), concerns, threads)
    for concern in concerns.found:
        warnings.warn(MwsWarning(concern.message, concern.code), stacklevel=2)
    return columns


def measure_file(
    labels: str,
    table: str,
    image: str | None,
    reading: Reading,
    overwrite: bool,
    concerns: Concerns,
    threads: int | None,
    progress: Progress,
) -> int:
    """Write the table, and return the number of objects."""
    if image is None and reading != Reading():
        raise InputError("--axes and --channels describe the image. Add --image PATH.")
    output = None
    if table != "-":
        check_table_place(table, labels, image)
        output = FileOutput(Path(table))
        if output.path.exists() and not overwrite:
            raise InputError(f"{table} exists. Choose another name, or add --overwrite.")
    columns = measure_sources(labels, image, reading, concerns, threads, progress)
    write_table(output, columns)
    return len(columns["id"])


def check_table_place(table: str, *volumes: str | None) -> None:
    check_table_name(table)
    check_writable(table)
    for volume in filter(None, volumes):
        check_apart(table, volume)
    if Path(table).exists() and not Path(table).is_file():
        raise InputError(f"{table} is not a file. Choose another name.")


def measure_sources(
    labels: Source,
    image: Source | None,
    reading: Reading,
    concerns: Concerns,
    threads: int | None,
    progress: Progress = no_progress,
) -> Columns:
    with ExitStack() as files:
        view = files.enter_context(_open_labels(labels))
        stack, laid = as_stack(view), None
        geometry = stack.geometry
        concerns.add(lost_geometry([view]))
        if image is not None:
            channels = with_sections(files.enter_context(_open_image(image, reading, view)))
            laid = channels if channels.shape[1:] == stack.shape else _placed(channels, stack)
            if laid is channels:
                concerns.add(misplaced(stack, channels))
                geometry = geometry if geometry.is_known else channels.geometry
        return measures(view, laid, geometry, thread_count(threads), partial(progress, "measuring"))


def _in_memory(value: ArrayLike, name: str, ranks: Sequence[int]) -> ArrayVolume:
    array = np.asarray(value)
    if array.dtype.kind not in "buif" or not array.size or array.ndim not in ranks:
        raise InputError(
            f"`{name}` must be a path, or a non-empty array of numbers with {ranks[0]} or "
            f"{ranks[1]} axes. Got {array.dtype} of shape {array.shape}."
        )
    return ArrayVolume(array, f"`{name}`")


def _open_labels(labels: Source) -> View:
    if isinstance(labels, str | os.PathLike):
        return open_labels(os.fspath(labels))
    volume = _in_memory(labels, "labels", (2, 3))
    return View(volume, "zyx"[-volume.ndim :])


def _open_image(image: Source, reading: Reading, labels: View) -> View:
    if isinstance(image, str | os.PathLike):
        shape = as_stack(labels).shape
        return open_image(os.fspath(image), reading, lambda v: with_sections(v).shape[1:] == shape)
    volume = _in_memory(image, "image", (labels.ndim, labels.ndim + 1))
    spatial = "zyx"[-labels.ndim :]
    is_last = volume.shape[:-1] == labels.shape
    axes = spatial if volume.ndim == labels.ndim else f"{spatial}c" if is_last else f"c{spatial}"
    return View(volume, axes, wanted=f"c{spatial}")


def _placed(image: View, labels: View) -> Volume:
    """An image of another extent or resolution, if by its geometry it covers all the labels."""
    first = image.chunk_origin[0]
    channels = [
        placed(View(image.source, image.stored, wanted="zyx", at={"c": channel}), labels)
        for channel in range(first, first + image.shape[0])
    ]
    if channels[0] is None or channels[0].covered != whole(labels.shape):
        raise InputError(
            f"The image {image.name} is {shown(image.source.shape)}, but {labels.name} is "
            f"{shown(labels.source.shape)}. Give an image of that shape, name its axes with "
            "--axes, or give both a voxel size and origins by which the image covers the labels."
        )
    return _Channels(list(filter(None, channels)))


class _Channels(Volume):
    def __init__(self, channels: list[Placed]) -> None:
        self._channels, one = channels, channels[0]
        super().__init__(one.location, (len(channels), *one.shape), one.dtype, (1, *one.chunks))

    def _read(self, box: Box) -> np.ndarray:
        return np.stack([channel.read(box[1:]) for channel in self._channels[box[0]]])
