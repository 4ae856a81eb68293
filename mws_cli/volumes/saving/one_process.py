"""Write a volume in any format. It appears whole or not at all."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from mws_cli.volumes.base import Writer
from mws_cli.volumes.boxes import Box, whole
from mws_cli.volumes.choices import fitted
from mws_cli.volumes.layout import Layout
from mws_cli.volumes.paths import Output
from mws_cli.volumes.pieces import PIECE_BYTES, for_each, grown, tiles
from mws_cli.volumes.saving.staging import staged, writing
from mws_cli.volumes.saving.turns import recover, turn
from mws_cli.volumes.saving.vetting import check_unchanged
from mws_cli.volumes.saving.writers import new_writer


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
    if not output.host:
        recover(output.file)
    if output.is_folder:
        from mws_cli.volumes.saving.groups import link_into_groups

        with writing(output):
            link_into_groups(output)


@contextmanager
def create_volume(output: Output, layout: Layout, threads: int = 1) -> Iterator[Writer]:
    """Write box by box in bounded memory, with `writer.write(corner, block)` in any order.

    The corner has an entry for every axis, channels included. Threads may write at once only if
    their boxes share none of `layout.chunk_shape`'s chunks; aligned boxes are also the fastest.
    The output appears when the `with` block ends without an exception. In a bucket it is there
    at once, marked as unfinished, and every voxel must be written.
    """
    layout = fitted(layout, output)
    if output.host:
        from mws_cli.volumes.saving.in_buckets import BucketArray

        (array := BucketArray(output, secrets.token_hex(8))).create(layout)
        with array.writer() as writer:
            yield writer
        array.finish()
        return
    with (
        _building(output, layout) as built,
        closing(new_writer(built, output, layout, threads)) as writer,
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
    layout = fitted(layout or Layout(array.shape, array.dtype), output)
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
