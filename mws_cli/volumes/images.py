"""Open a grey, colour or multi-channel image as (C, Y, X) or (C, Z, Y, X)."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from mws_cli.errors import InputError, naming
from mws_cli.options.axes import from_metadata, parse_axes, readings
from mws_cli.options.parsers import parse_range
from mws_cli.text.wording import brief, counted, shown
from mws_cli.volumes.base import Volume
from mws_cli.volumes.boxes import whole
from mws_cli.volumes.opening import is_spatial, open_volume, spatial_axes
from mws_cli.volumes.paths import PathLike
from mws_cli.volumes.view import View

COLOURS = range(2, 5)
MOST_CHANNELS = 1024
_MOST_TRAILING = 16


@dataclass(frozen=True)
class Reading:
    """What the user says of an image: `--axes` and `--channels`."""

    axes: str | None = None
    channels: str | None = None


def ends_in_colours(volume: Volume) -> bool:
    """Whether the last axis holds channels, by its name or because no image is so narrow."""
    if volume.axes is not None:
        return volume.axes.endswith("c")
    return volume.ndim > 2 and volume.shape[-1] in COLOURS and volume.shape[-2] > COLOURS[-1]


def hides_channels(image: View) -> bool:
    """Whether a few channels are taken as sections. Many are: stacks are often saved that way."""
    sizes = dict(zip(image.source.axes or "", image.source.shape, strict=False))
    return "c" not in image.stored and sizes.get("c") in COLOURS


def open_image(path: PathLike, reading: Reading, fits: Callable[[View], bool]) -> View:
    """The reading that `fits`. If none does, the likeliest, for the caller's error to speak of."""
    with ExitStack() as stack:
        volume = stack.enter_context(open_volume(path, is_spatial))
        with naming(volume.name):
            image = _choose(_views(volume, reading), fits)
        if image.shape[0] > MOST_CHANNELS:
            raise InputError(
                f"{image.name} has {image.shape[0]:,} channels, over the limit of "
                f"{MOST_CHANNELS:,}. Check --axes, or pick some with --channels A:B."
            )
        stack.pop_all()
    return image


def with_sections(image: View) -> View:
    """An image that is cropped in its channels only, as (C, Z, Y, X)."""
    stack, first = View(image.source, image.stored, wanted="czyx"), image.chunk_origin[0]
    return stack.cropped((slice(first, first + image.shape[0]), *whole(stack.shape[1:])))


def _choose(views: list[View], fits: Callable[[View], bool]) -> View:
    fitting = list(filter(fits, views))
    if len(fitting) > 1 and "c" in fitting[0].stored:
        choices = " or ".join(f"--axes {view.stored.lstrip('t')}" for view in fitting)
        raise InputError(
            f"The array is {shown(views[0].source.shape)}, and more than one axis could hold the "
            f"channels. Add {choices}"
        )
    return (fitting or views)[0]


def _views(volume: Volume, reading: Reading) -> list[View]:
    """Each possible reading, with the channels that are picked."""
    views, errors = [], []
    for order in _orders(volume, reading):
        view = View(volume, order, wanted="czyx" if "z" in order else "cyx")
        among = f"the {counted(view.shape[0], 'channel')}"
        try:
            picked = parse_range(reading.channels or ":", view.shape[0], "--channels", among)
            views.append(view.cropped((picked, *whole(view.shape[1:]))))
        except InputError as error:
            errors.append(error)
    if not views:
        raise errors[0]
    return views


def _orders(volume: Volume, reading: Reading) -> list[str]:
    """The possible orders of the axes. The one without channels comes first."""
    shape = volume.shape
    if reading.axes is not None:
        return [_parse(reading.axes, shape)]
    plain = spatial_axes(volume)
    orders: list[str] = []
    if volume.axes is None:
        with suppress(InputError):
            orders = readings(shape)
        if ends_in_colours(volume):
            plain, orders = None, [order for order in orders if order.endswith("c")]
        elif shape[-1] > min(_MOST_TRAILING, shape[-2] - 1):
            orders = [order for order in orders if not order.endswith("c")]
    elif "c" in volume.axes and (plain is None or shape[volume.axes.index("c")] > 1):
        orders = list(filter(None, [from_metadata(volume.axes, shape)]))
    # A batch of one image and a volume of one section are the same data.
    by_axis = {o.index("c"): o for o in orders if shape[o.index("c")] > 1 or plain is None}
    orders = sorted(by_axis.values(), key=lambda order: shape[order.index("c")])
    if plain and not (reading.channels and orders):
        return [plain, *orders]
    if not orders:
        raise InputError(
            f"The array is {shown(shape)}, which is more than channels and three axes. Pick one "
            "time point with --time I."
        )
    return orders


def _parse(text: str, shape: tuple[int, ...]) -> str:
    if "c" in text.lower():
        return parse_axes(text, shape)
    try:
        return parse_axes(f"{text}c", (*shape, 1))[:-1]
    except InputError:
        raise InputError(
            f"--axes {brief(text)} does not suit an array of {shown(shape)}: give one of c, z, y, "
            "x for each axis, as in zyx or yxc."
        ) from None
