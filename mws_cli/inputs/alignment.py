"""Find a request's arrays in their files, check them, and lay them over each other."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from mws_cli.errors import InputError, naming
from mws_cli.inputs.arrays import Inputs
from mws_cli.inputs.request import Request
from mws_cli.options.arrangement import Header, arrange
from mws_cli.options.axes import spatial_order
from mws_cli.options.declarations import Options
from mws_cli.options.resolution import AFFINITY_TYPES, Resolved, check_alone, resolve
from mws_cli.text.wording import shown
from mws_cli.volumes import View, Volume, open_spatial, open_volume


def header_of(volume: Volume) -> Header:
    return Header(volume.shape, volume.axes, volume.offsets)


def may_be_affinities(volume: Volume) -> bool:
    """Whether an array's type and metadata allow it to be affinities."""
    is_spatial = volume.axes is not None and "c" not in volume.axes and volume.offsets is None
    is_other = volume.record.get("kind", "affinities") != "affinities"
    return volume.ndim >= 3 and volume.dtype.name in AFFINITY_TYPES and not (is_spatial or is_other)


def _open_affinities(request: Request) -> Volume:
    def fits(volume: Volume) -> bool:
        try:
            arrange(header_of(volume), request.options)
        except InputError:
            return False
        return may_be_affinities(volume)

    def has_four_axes(volume: Volume) -> bool:
        return volume.ndim > 3 and may_be_affinities(volume)

    volume = open_volume(request.affinities, fits, has_four_axes)
    if volume.record.get("kind") == "labels":
        volume.close()
        raise InputError(f"{volume.name} holds labels. The affinities come first, then the output.")
    return volume


def _open_beside(path: str, flag: str, resolved: Resolved, stack: ExitStack) -> View:
    """A mask or seeds, for the whole volume or only the region, as the region."""
    full, order = resolved.arrangement.spatial_shape, spatial_order(resolved.arrangement.axes)
    view = stack.enter_context(open_spatial(path, lambda volume: volume.shape == full))
    wanted, orders = "zyx"[3 - len(full) :], [view.stored]
    if (
        view.source.axes is None and len(order) == view.ndim
    ):  # It may be stored like the affinities.
        letters = iter(order)
        orders.insert(0, "".join(next(letters) if a in "zyx" else a for a in view.stored))
    for stored in orders:
        whole_view = View(view.source, stored, wanted=wanted)
        if math.prod(whole_view.shape) == math.prod(view.shape):
            if whole_view.shape == full:
                return whole_view.cropped(resolved.roi)
            if whole_view.shape == resolved.shape:
                return whole_view
    raise InputError(
        f"{flag} {view.name} is {shown(view.shape)}, but the affinities cover {shown(full)} "
        "voxels. Crop or resample it to one value a voxel."
    )


def inputs_of(volume: Volume, options: Options) -> Inputs:
    """Open affinities, with nothing beside them."""
    with naming(volume.name):
        resolved = resolve(header_of(volume), volume.dtype.name, options)
    view = View(volume, resolved.arrangement.axes, resolved.crop)
    return Inputs(Request(volume.name, options=options), resolved, view, None, None)


@contextmanager
def open_inputs(request: Request) -> Iterator[Inputs]:
    """Open and check all inputs. Reads no data."""
    check_alone(request.options, request.mask is not None)
    with ExitStack() as stack:
        inputs = inputs_of(stack.enter_context(_open_affinities(request)), request.options)
        mask, seeds = (
            None if path is None else _open_beside(path, flag, inputs.resolved, stack)
            for flag, path in (("--mask", request.mask), ("--seeds", request.seeds))
        )
        yield replace(inputs, request=request, mask=mask, seeds=seeds)
