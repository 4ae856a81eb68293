"""Check what was asked of an output's layout against its format, before any work."""

import math
from collections.abc import Sequence
from dataclasses import replace

from mws_cli.errors import InputError
from mws_cli.options.parsers import parse_integers
from mws_cli.text.wording import brief
from mws_cli.volumes.formats.folders.pyramid import image_levels, is_ome
from mws_cli.volumes.formats.folders.trees import tree_at
from mws_cli.volumes.geometry import short_unit
from mws_cli.volumes.layout import Layout
from mws_cli.volumes.paths import Output

LARGEST_SHARD = 2**31
USUAL_SHARDS = {2: (8192, 8192), 3: (256, 512, 512)}  # By the number of axes.


def shards_of(text: str | None, shape: Sequence[int]) -> tuple[int, ...] | None:
    """`--shard-shape` for a volume. A single section also takes z,y,x."""
    if text is None:
        return None
    sides = parse_integers(text, "--shard-shape")
    if len(sides) not in (len(shape), 3):
        axes = ", ".join("zyx"[-len(shape) :])
        raise InputError(f"--shard-shape needs one value for each of {axes}. Got: {brief(text)}")
    if math.prod(sides := sides[-len(shape) :]) > LARGEST_SHARD:
        raise InputError(
            f"--shard-shape {brief(text)} is over the limit of {LARGEST_SHARD:,} voxels. Use "
            "smaller shards, such as 256,512,512."
        )
    return sides


def check_choices(
    output: Output, levels: int | None, shards: tuple[int, ...] | None, dtype: str | None
) -> None:
    if levels is not None:
        _check_levels(levels, output)
    if shards and not _takes_shards(output):
        raise InputError(
            f"--shard-shape needs an output in Zarr v3, and {output} is not. Leave it out, or "
            "write a .zarr or .ome.zarr without --zarr-format 2 and outside any Zarr v2 group."
        )
    if output.host:
        check_same_form(output, levels)
    if output.is_ome_tiff and (dtype or "").endswith("64"):
        raise InputError("OME-TIFF has no 64-bit integers. Leave out --dtype, or name it .tif")
    if output.format == "precomputed" and dtype not in (None, "uint32", "uint64"):
        raise InputError(f"A precomputed layer is uint32 or uint64. Leave out --dtype {dtype}.")


def check_same_form(output: Output, levels: int | None) -> None:
    """In a bucket, one write marks the earlier result, so the record must stay in its file."""
    from mws_cli.volumes.formats.folders.zarr_writer import zarr_format

    tree, form = tree_at(output), None
    if output.is_zarr and (version := tree.version()) not in (None, zarr_format(output)):
        form = f"Zarr v{version}. Add --zarr-format {version}"
    elif output.format == "n5" and "dimensions" in (tree.document("", "attributes.json") or {}):
        form = "a single resolution. Leave out --levels" if levels else None
    elif output.format == "n5" and tree.holds("s0/attributes.json") and not levels:
        form = "a pyramid. Add --levels"
    if form:
        raise InputError(
            f"In a bucket, --overwrite keeps an output's form, and {output} is {form}, delete it "
            "yourself, or choose another name."
        )


def fitted(layout: Layout, output: Output) -> Layout:
    """As the format can hold it. Fragments or classes beside sharded labels may have no shards."""
    if output.format == "n5" and (geometry := layout.geometry.in_whole_numbers()).units:
        units = tuple(map(short_unit, geometry.units))  # Its viewers know only the symbols.
        layout = replace(layout, geometry=replace(geometry, units=units))
    return replace(layout, shards=None) if layout.shards and not _takes_shards(output) else layout


def _takes_shards(output: Output) -> bool:
    if not output.is_zarr:
        return False
    from mws_cli.volumes.formats.folders.zarr_writer import zarr_format

    return zarr_format(output) == 3


def _check_levels(levels: int, output: Output) -> None:
    if not (1 <= levels <= 20 and (is_ome(output) or output.format in ("n5", "precomputed"))):
        raise InputError(
            "--levels is 1 to 20, and needs an output that ends in .ome.zarr, .precomputed or "
            f".n5/NAME. Got {levels} for {output}"
        )
    if (image := image_levels(output, "yx")) and len(image) != levels:
        raise InputError(
            f"Labels have as many levels as their image, which has {len(image)}. Leave out "
            f"--levels."
        )
