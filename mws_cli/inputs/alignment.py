"""Find a request's arrays in their files, check them, and lay them over each other."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from mws_cli.errors import InputError, naming
from mws_cli.inputs.arrays import Inputs
from mws_cli.inputs.maps import MapEdges, map_view, resolve_map
from mws_cli.inputs.points import Points, is_table
from mws_cli.inputs.request import Request
from mws_cli.options.arrangement import Header, arrange
from mws_cli.options.axes import from_metadata, readings, spatial_order
from mws_cli.options.declarations import OF_THE_WATERSHED, flag_of
from mws_cli.options.resolution import AFFINITY_TYPES, Resolved, check_alone, resolve
from mws_cli.text.wording import shown
from mws_cli.volumes import View, Volume, open_spatial, open_volume
from mws_cli.volumes.opening import describe
from mws_cli.volumes.placement import placed
from mws_cli.volumes.series import at_time, check_series


def header_of(volume: Volume) -> Header:
    return Header(volume.shape, volume.axes, volume.offsets)


def may_be_affinities(volume: Volume) -> bool:
    """Whether an array's type and metadata allow it to be affinities."""
    is_spatial = volume.axes is not None and "c" not in volume.axes and volume.offsets is None
    is_other = volume.record.get("kind", "affinities") != "affinities"
    return volume.ndim >= 3 and volume.dtype.name in AFFINITY_TYPES and not (is_spatial or is_other)


def _may_be_map(volume: Volume) -> bool:
    return volume.dtype.kind == "f" and volume.offsets is None


def _open_affinities(request: Request) -> Volume:
    options = request.options

    def fits(volume: Volume) -> bool:
        try:
            arrange(header_of(volume), options)
        except InputError:
            return False
        return may_be_affinities(volume)

    def has_four_axes(volume: Volume) -> bool:
        return volume.ndim > 3 and may_be_affinities(volume)

    tests = [fits, has_four_axes] * (not options.map)
    tests += [_may_be_map] * options.is_automatic
    volume = open_volume(request.affinities, *tests)
    if volume.record.get("kind") == "labels":
        volume.close()
        raise InputError(f"{volume.name} holds labels. The affinities come first, then the output.")
    return volume


def _open_beside(path: str, what: str, inputs: Inputs, stack: ExitStack) -> View:
    """A mask or seeds, for the whole volume or only the region, as the region."""
    resolved = inputs.resolved
    full, order = resolved.arrangement.spatial_shape, spatial_order(resolved.parameters.axes or "")
    if what == "seeds" and is_table(path):
        return View(Points(path, full, resolved.parameters.time), "zyx"[-len(full) :], resolved.roi)
    view = stack.enter_context(open_spatial(path, lambda volume: volume.shape == full))
    wanted, orders = "zyx"[3 - len(full) :], [view.stored]
    if view.source.axes is None and len(order) == view.ndim:  # It may be stored like them.
        letters = iter(order)
        orders.insert(0, "".join(next(letters) if a in "zyx" else a for a in view.stored))
    for stored in orders:
        whole_view = View(view.source, stored, wanted=wanted)
        if math.prod(whole_view.shape) == math.prod(view.shape):
            if whole_view.shape == full:
                return whole_view.cropped(resolved.roi)
            if whole_view.shape == resolved.shape:
                return whole_view
    if found := placed(View(view.source, orders[0], wanted=wanted), inputs.affinities):
        return View(found, wanted)
    raise InputError(
        f"{view.name}, the {what}, is {shown(view.shape)}, but the affinities cover {shown(full)} "
        "voxels. Crop or resample it to one value a voxel, or give both a voxel size and origins "
        "by which they overlap."
    )


def class_scores(volume: Volume, resolved: Resolved) -> View:
    """Scores for the whole volume or only the region, as (K, *region)."""
    full, wanted = resolved.arrangement.spatial_shape, "c" + "zyx"[-len(resolved.roi) :]
    named = from_metadata(volume.axes, volume.shape)
    for order in [named] if named else (resolved.arrangement.axes, *readings(volume.shape)):
        if len(order) == volume.ndim and math.prod(
            (view := View(volume, order, wanted=wanted)).shape
        ) == math.prod(volume.shape):
            if volume.dtype.name not in AFFINITY_TYPES or view.shape[0] >= 2**16:
                break
            if view.shape[1:] in (full, resolved.shape):
                return (
                    view.cropped((slice(0, view.shape[0]), *resolved.roi))
                    if view.shape[1:] == full
                    else view
                )
    raise InputError(
        f"The class scores {volume.name} are {describe(volume)}. Give a channel for each class, of "
        f"{shown(full)} voxels, as floats, uint8 or uint16."
    )


def inputs_of(volume: Volume, request: Request) -> Inputs:
    """Open affinities or a map, with nothing beside them."""
    options, file = request.options, volume
    with naming(volume.name if request.affinities else ""):
        if options.map:
            volume = MapEdges(map_view(file, options), options, request.mask is not None)
            resolved = resolve_map(volume, options)
        else:
            resolved = resolve(header_of(volume), volume.dtype.name, options)
    mask, spatial = None, "zyx"[-len(resolved.roi) :]
    if (channel := options.mask_channel) is not None:
        mask = View(file, str(resolved.parameters.axes), resolved.roi, spatial, {"c": channel})
    view = View(volume, resolved.arrangement.axes, resolved.crop)
    return Inputs(request, resolved, view, mask, None)


@contextmanager
def open_inputs(
    request: Request, reading: Callable[[Volume, Request], Inputs] = inputs_of
) -> Iterator[Inputs]:
    """Open and check all inputs. Reads no data, unless `reading` does."""
    check_request(request)
    options = request.options
    with ExitStack() as stack, ExitStack() as opening:
        opening.enter_context(at_time(options.time, options.axes))
        inputs = reading(stack.enter_context(_open_affinities(request)), request)
        check_series([inputs.file], options.time)
        beside: dict[str, Any] = {
            name: _open_beside(path, name, inputs, stack)
            for name in ("mask", "seeds", "fragments")
            if (path := getattr(request, name)) is not None
        }
        if request.classes is not None:
            beside["classes"] = class_scores(
                stack.enter_context(open_volume(request.classes)), inputs.resolved
            )
        opening.close()
        yield replace(inputs, **beside)


def check_request(request: Request) -> None:
    """The checks that need no file."""
    options = request.options
    check_alone(options, request.mask is not None)
    if options.split_seeds and request.seeds is None:
        raise InputError("--split-seeds needs --seeds.")
    if request.class_output is not None and request.classes is None:
        raise InputError("--class-output needs --classes, which gives the scores.")
    if request.classes is not None and options.by_distance:
        raise InputError("--classes needs the Mutex Watershed. Leave out --fragment-method.")
    if request.fragments is not None and options.agglomerate is None and not options.is_automatic:
        raise InputError("--fragments needs --agglomerate T, the threshold to merge them at.")
    if request.fragments is not None and (
        unused := [name for name in OF_THE_WATERSHED if name in options.changed()]
        + ["classes"] * bool(request.classes)
    ):
        raise InputError(f"{flag_of(unused[0])} does not apply to given fragments. Leave it out.")
