"""Decide which axis of an affinity array is which.

An order is a string with a letter an axis: c, z, y, x, and t for a batch or time axis of length 1.
"""

from collections.abc import Callable

from mws_cli.errors import InputError
from mws_cli.text.wording import brief, shown

Shape = tuple[int, ...]
Fits = Callable[[str], bool]

_USUAL_EXTRAS = (1, 6, 10)  # A foreground channel, or 2D or 3D shape descriptors.
_MOST_EXTRAS = 16


def spatial_order(axes: str) -> str:
    """The spatial axes in their stored order."""
    return "".join(axis for axis in axes if axis in "zyx")


def parse_axes(text: str, shape: Shape) -> str:
    """Check `--axes` against an array. The letters of leading axes of length 1 may be left out."""
    axes = "".join("t" if a in "bn" else a for a in str(text).lower() if a not in ", ^")
    if sorted(axes.replace("t", "")) not in (sorted("cyx"), sorted("czyx")):
        raise InputError(
            "--axes takes c, y, x and perhaps z, once each and in the file's order, as in zyxc, "
            f"with b for a batch axis. Got: {brief(text)}"
        )
    axes = axes.rjust(len(shape), "t")
    if len(axes) != len(shape) or not _batch_is_one(axes, shape):
        raise InputError(
            f"--axes {brief(text)} does not suit an array of {shown(shape)}: give one letter an "
            f"axis. A batch or time axis must have length 1, or --time."
        )
    return axes


def _batch_is_one(axes: str, shape: Shape) -> bool:
    return all(size == 1 for axis, size in zip(axes, shape, strict=True) if axis == "t")


def from_metadata(axes: str | None, shape: Shape) -> str | None:
    """The metadata's order, if it describes affinities: one channel axis, y and x."""
    if axes is None or not set("cyx") <= set(axes):
        return None
    if not _batch_is_one(axes, shape):
        advice = "Pick one with --time I."
        if "z" not in axes:
            advice += f" If they are sections, add --axes {axes.replace('t', 'z')}"
        raise InputError(f"The array ({shown(shape)}, {axes}) has several time points. {advice}")
    return axes


def readings(shape: Shape) -> list[str]:
    """The orders that an array without metadata may have, the standard one first."""
    rank = len(shape)
    while rank > 4 and shape[-rank] == 1:
        rank -= 1
    if rank not in (3, 4):
        advice = "Add the channel axis." if rank < 3 else "Pick one item with --time I."
        raise InputError(
            f"Affinities are (C, Y, X) or (C, Z, Y, X), and this array is {shown(shape)}. {advice}"
        )
    orders = ["cyx", "yxc"] if rank == 3 else ["czyx", "zcyx", "zyxc"]
    if rank == 4 and shape[-4] == 1:
        orders += ["tcyx", "tyxc"]
    return [order.rjust(len(shape), "t") for order in orders]


def infer(shape: Shape, fits: Fits, wanted: int, selected: bool) -> str:
    """The only reading that fits, or the likeliest if none does, for the error to speak of.

    `wanted` is the number of offsets. `selected` says that `--channels` is given, in which case
    any long axis fits, and only those of a plausible length are considered.
    """
    orders = readings(shape)
    standard = orders[0]

    def channels(order: str) -> int:
        return shape[order.index("c")]

    fitting = [order for order in orders if fits(order)]
    if selected:
        if standard in fitting and channels(standard) <= wanted + _MOST_EXTRAS:
            ends = [o for o in fitting if o.endswith("c") and shape[-1] <= channels(standard)]
            fitting = [standard, *(ends if shape[-1] != shape[-2] else ())]
        else:
            fitting = [o for o in fitting if channels(o) <= wanted + _MOST_EXTRAS] or fitting[:1]
    # A batch of one image and a volume of one section are the same data.
    distinct = {order.index("c"): order for order in sorted(fitting, key=lambda o: "z" not in o)}
    if len(distinct) > 1:
        choices = " or ".join(f"--axes {order.lstrip('t')}" for order in distinct.values())
        raise InputError(
            f"The array is {shown(shape)}, and more than one axis could hold the channels. "
            f"Add {choices}"
        )
    if not distinct:
        return min(orders, key=lambda o: abs(channels(o) - wanted) + _MOST_EXTRAS * (o != standard))
    (order,) = distinct.values()
    looks_standard = not order.endswith("c") or shape[-1] == shape[-2]
    if looks_standard and not fits(standard) and channels(standard) - wanted in _USUAL_EXTRAS:
        raise InputError(
            f"The array is {shown(shape)}. If it has {channels(standard)} channels for the "
            f"{wanted} offsets, pick them with --axes {standard.lstrip('t')} --channels A:B; "
            f"otherwise add --axes {order.lstrip('t')}"
        )
    return order
