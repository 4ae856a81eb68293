"""Write a volume in any format. It appears whole or not at all."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mws_cli.volumes.base import Writer
from mws_cli.volumes.boxes import Box, whole
from mws_cli.volumes.choices import takes_shards
from mws_cli.volumes.formats.zarr.tree import Tree
from mws_cli.volumes.layout import Layout
from mws_cli.volumes.paths import Output
from mws_cli.volumes.pieces import PIECE_BYTES, for_each, grown, tiles
from mws_cli.volumes.saving.staging import staged, writing
from mws_cli.volumes.saving.turns import recover, turn
from mws_cli.volumes.saving.vetting import check_unchanged

if TYPE_CHECKING:
    from mws_cli.volumes.formats.zarr.folders import FolderWriter


@contextmanager
def _building(output: Output, layout: Layout) -> Iterator[Path]:
    """A hidden path, which replaces the output if the block ends without an exception."""
    with writing(output), staged(output.file) as built:
        yield built
        with turn(output.file) as mine:
            check_unchanged(output, layout.record)
            if output.format == "hdf5" and output.file.exists() and output.file.stat().st_size:
                from mws_cli.volumes.formats.hdf5.writer import add_to_copy

                add_to_copy(output, built, mine.new)
                mine.publish()
            else:
                mine.publish(built)
        complete(output)


def complete(output: Output) -> None:
    """Do what follows the publishing of an output, in case its run was killed before that."""
    recover(output.file)
    if output.is_folder:
        from mws_cli.volumes.saving.groups import link_into_groups

        with writing(output):
            link_into_groups(output)


def folder_writer(output: Output) -> type["FolderWriter"]:
    if output.format == "n5":
        from mws_cli.volumes.formats.stores.n5_writer import N5Writer

        return N5Writer
    if output.format == "precomputed":
        from mws_cli.volumes.formats.stores.precomputed_writer import PrecomputedWriter

        return PrecomputedWriter
    from mws_cli.volumes.formats.zarr.writer import ZarrWriter

    return ZarrWriter


def _writer(built: Path, output: Output, layout: Layout, threads: int) -> Writer:
    if output.is_folder:
        return folder_writer(output).create(Tree(built), output, layout)
    if output.format == "tiff":
        from mws_cli.volumes.formats.tiff.writer import TiffWriter

        return TiffWriter(built, layout, threads, output.is_ome_tiff)
    if output.format == "hdf5":
        from mws_cli.volumes.formats.hdf5.writer import Hdf5Writer

        return Hdf5Writer(built, output, layout)
    from mws_cli.volumes.formats import npy

    return npy.create(built, layout)


@contextmanager
def create_volume(output: Output, layout: Layout, threads: int = 1) -> Iterator[Writer]:
    """Write box by box in bounded memory, with `writer.write(corner, block)` in any order.

    The corner has an entry for every axis, channels included. Threads may write at once only if
    their boxes share none of `layout.chunk_shape`'s chunks; aligned boxes are also the fastest.
    The output appears when the `with` block ends without an exception.
    """
    with (
        _building(output, layout) as built,
        closing(_writer(built, output, layout, threads)) as writer,
    ):
        yield writer
        writer.finish()


def write_volume(
    output: Output,
    array: np.ndarray,
    layout: Layout | None = None,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> None:
    """Write an array that is in memory; by default as labels. It is cast to `layout.dtype`."""
    layout = layout or Layout(array.shape, array.dtype)
    if layout.shards and not takes_shards(output):  # As for the classes beside sharded labels.
        layout = replace(layout, shards=None)
    if output.format == "tiff":
        from mws_cli.volumes.formats.tiff.writer import write_tiff

        with _building(output, layout) as built:
            write_tiff(built, layout, array.__getitem__, threads, progress, output.is_ome_tiff)
        return
    step = layout.chunk_shape
    if output.format == "npy":
        step = grown((1,) * array.ndim, array.shape, PIECE_BYTES // array.itemsize)
    with create_volume(output, layout, threads) as writer:

        def write(box: Box) -> None:
            writer.write([part.start for part in box], array[box])

        for_each(write, list(tiles(whole(array.shape), step)), threads, progress)
