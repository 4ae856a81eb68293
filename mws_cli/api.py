"""`mws_cli.segment` and `mws_cli.agglomerate`: the commands' results, for arrays in memory."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from mws_cli.core.grid import Grid
from mws_cli.core.ids import check_fits
from mws_cli.core.stages import Segmentation
from mws_cli.diagnosis.choosing.opening import read_by_data, with_choice
from mws_cli.diagnosis.concerns import Concern, Concerns
from mws_cli.diagnosis.warnings.examination import Examination
from mws_cli.errors import InputError, MwsWarning
from mws_cli.inputs.alignment import check_request, class_scores, inputs_of
from mws_cli.inputs.arrays import Inputs
from mws_cli.inputs.request import INPUTS, Request
from mws_cli.options.axes import readings, spatial_order
from mws_cli.options.declarations import Options
from mws_cli.options.parsers import parse_threshold
from mws_cli.options.resolution import Resolved
from mws_cli.scheduling.cpus import thread_count
from mws_cli.text.wording import shown
from mws_cli.volumes import View, Volume, whole
from mws_cli.volumes.base import ArrayVolume
from mws_cli.volumes.series import at_time, check_series, chosen_point


class _Open(int):
    """A default that can be told from the same number, given."""


_OPEN = _Open(0)


def segment(
    affinities: ArrayLike,
    offsets: Any = None,
    *,
    auto: bool = False,
    map: str | None = None,
    map_range: Any = None,
    values: str | None = None,
    attractive: int | None = None,
    bias: Any = None,
    strides: Any = None,
    random_strides: bool = False,
    random_seed: int = 0,
    noise: float = 0.0,
    channels: Any = None,
    axes: str | None = None,
    roi: Any = None,
    time: int | None = None,
    mask: ArrayLike | None = None,
    mask_threshold: float | None = None,
    mask_channel: int | None = None,
    seeds: ArrayLike | None = None,
    split_seeds: bool | None = None,
    classes: ArrayLike | None = None,
    return_classes: bool = False,
    per_slice: bool = False,
    fragment_method: str | None = None,
    boundary_level: float | None = None,
    spacing: Any = None,
    min_affinity: float | None = None,
    min_size: int = _OPEN,
    small: str = "merge",
    agglomerate: float | str | None = None,
    dtype: DTypeLike | None = None,
    threads: int | None = None,
    strict: bool = False,
) -> Any:
    """Segment affinities with the Mutex Watershed, and return the labels.

    The keywords are the flags of `mws segment`, with the same meanings, checks and messages.
    Each takes the flag's text or Python values: `strides=(1, 2, 2)`, `channels=slice(1, 13)`,
    `roi=np.s_[:10, :256, :256]`. The input is neither changed nor copied, and the GIL is released.

    Args:
        affinities: (C, Y, X) or (C, Z, Y, X); bool, uint8, uint16 or float. Value `[c, p]` belongs
            to the edge from voxel `p` to `p + offsets[c]`. With `auto` or `map`, also a map.
        offsets: a list of offsets, a preset's name, or a file's path.
        auto: choose from the data whatever the other keywords leave open. To keep a stage off, give
            "none", as in `agglomerate="none"`.
        values: "affinity", "boundary", "priority" or "signed". None is "affinity", after a check
            that a sample of the data does not clearly contradict it.
        mask: voxels where it is 0, or below `mask_threshold`, get label 0.
        seeds: voxels with the same non-zero seed are one object, and keep that ID. With
            `split_seeds`, each connected blob is a seed of its own.
        classes: (K, ...) scores, for the Semantic Mutex Watershed. With `return_classes`, the
            result is the labels and each voxel's class, from 1.
        threads: by default, the CPUs granted to this process. The labels do not depend on it.
        strict: raise InputError where there would be a warning.

    Raises:
        InputError: the arguments or the data are wrong. It is a ValueError.

    Warns:
        MwsWarning: the labels are probably not what you want.

    >>> row = np.array([[[1, 0.9, 0.2, 0.8]], [[1, 1, 0.1, 0.1]]])
    >>> segment(row, [(0, -1), (0, -2)])
    array([[1, 1, 2, 2]], dtype=uint32)
    """
    if return_classes and classes is None:
        raise InputError("`return_classes` needs `classes`, which gives the scores.")
    result = _run(locals())
    return (result.labels, result.classes) if return_classes else result.labels


def agglomerate(
    affinities: ArrayLike,
    fragments: ArrayLike,
    offsets: Any,
    *,
    threshold: float | str,
    values: str | None = None,
    attractive: int | None = None,
    strides: Any = None,
    random_strides: bool = False,
    random_seed: int = 0,
    channels: Any = None,
    axes: str | None = None,
    roi: Any = None,
    mask: ArrayLike | None = None,
    mask_threshold: float | None = None,
    mask_channel: int | None = None,
    seeds: ArrayLike | None = None,
    split_seeds: bool | None = None,
    fragments_per_slice: bool | None = None,
    per_slice: bool = False,
    dtype: DTypeLike | None = None,
    threads: int | None = None,
    strict: bool = False,
) -> np.ndarray:
    """Merge any labels by mean linkage, while the mean affinity between two is above `threshold`.

    The other arguments are those of `segment`. Label 0 never merges. The threshold may be "auto".

    >>> row = np.array([[[0, 0.9, 0.2, 0.8]]])
    >>> agglomerate(row, [[7, 3, 5, 9]], [(0, -1)], threshold=0.5)
    array([[1, 1, 2, 2]], dtype=uint32)
    """
    return _run({**locals(), "agglomerate": parse_threshold(threshold, "threshold")}).labels


def _run(given: Mapping[str, Any]) -> Segmentation:
    """Check and segment, given a function's arguments."""
    inputs, workers = with_choice(_inputs(given)), thread_count(given["threads"])
    resolved, concerns = inputs.resolved, Concerns(given["strict"])
    examination = Examination(inputs, concerns)
    examination.check_inputs()
    told = _warn(concerns.found)
    array, keep = inputs.affinities.read(), inputs.read_mask(threads=workers)
    with Grid(resolved.shape, array.dtype, resolved.parameters, resolved.origin, keep) as grid:
        grid.load_array(array, workers)
        inputs.sections.note(array, whole(array.shape))
        result = inputs.segment(grid, None, workers)
    wanted = check_fits(result.labels, resolved.parameters.dtype, result.segments)
    examination.check_labels(result.labels.__getitem__, result.curve)
    _warn(concerns.found[told:])
    return replace(result, labels=result.labels.astype(wanted, copy=False))


def _inputs(given: Mapping[str, Any]) -> Inputs:
    typed = {
        name: value for name, value in given.items() if value is not None and value is not _OPEN
    }
    options = Options.among(typed)
    fixed = [name for name in typed if name not in ("small", "per_slice")]
    names = {name: name for name in INPUTS[1:] if given.get(name) is not None}
    check_request(request := Request(options=options, given=fixed, **names))  # type: ignore[arg-type]
    array = _as_array(given["affinities"], "affinities")
    with at_time(options.time, options.axes):
        volume = chosen_point(ArrayVolume(array, "affinities"))
    check_series([volume], options.time)
    inputs = read_by_data(volume, request) if options.is_automatic else _read(volume, request)
    resolved = inputs.resolved
    beside: dict[str, Any] = {
        name: _beside(given[name], name, resolved)
        for name in ("mask", "seeds", "fragments")
        if given.get(name) is not None
    }
    if given.get("classes") is not None:
        beside["classes"] = class_scores(
            ArrayVolume(_as_array(given["classes"], "classes"), "`classes`"), resolved
        )
    return replace(inputs, **beside)


def _warn(concerns: list[Concern]) -> int:
    for concern in concerns:
        warnings.warn(MwsWarning(concern.message, concern.code), stacklevel=4)
    return len(concerns)


def _as_array(value: ArrayLike, name: str) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind not in "buif" or not array.size:
        raise InputError(
            f"`{name}` must be a non-empty array of numbers. Got {array.dtype} of shape "
            f"{array.shape}. To segment a file, use the command `mws segment`."
        )
    return array


def _read(volume: Volume, request: Request) -> Inputs:
    """Channels come first, as documented; another order is inferred only if that cannot be."""
    standard = None if request.options.axes else readings(volume.shape)[0]
    try:
        described = ArrayVolume(volume.read(), volume.name)
        described.axes = standard
        return inputs_of(described, request)
    except InputError as error:
        if standard is None or "--axes" not in str(error):
            raise
    return inputs_of(volume, request)


def _beside(value: ArrayLike, name: str, resolved: Resolved) -> View:
    """A mask or seeds, for the whole volume or only the region, as the region."""
    array, full = _as_array(value, name), resolved.arrangement.spatial_shape
    stored = spatial_order(str(resolved.parameters.axes))
    if array.ndim == len(stored):  # It may be stored like the affinities.
        turned = array.transpose([stored.index(axis) for axis in "zyx" if axis in stored])
        array = turned if turned.shape in (full, resolved.shape) else array
    long_axes = [size for size in array.shape if size > 1]
    if long_axes == [size for size in full if size > 1] and array.shape[-2:] == full[-2:]:
        array = array.reshape(full)[resolved.roi]
    if array.shape != resolved.shape:
        raise InputError(
            f"`{name}` is {shown(array.shape)}, but the affinities cover {shown(full)} voxels. "
            "Give one value a voxel."
        )
    return View(ArrayVolume(array, f"`{name}`"), "zyx"[3 - array.ndim :])
