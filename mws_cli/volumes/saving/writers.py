"""The writer of each format, imported when it is needed."""

from pathlib import Path
from typing import TYPE_CHECKING

from mws_cli.volumes.base import Writer
from mws_cli.volumes.formats.zarr.tree import Tree
from mws_cli.volumes.layout import Layout
from mws_cli.volumes.paths import Output

if TYPE_CHECKING:
    from mws_cli.volumes.formats.folders.writer import FolderWriter


def folder_writer(output: Output) -> type["FolderWriter"]:
    if output.format == "n5":
        from mws_cli.volumes.formats.folders.n5_writer import N5Writer

        return N5Writer
    if output.format == "precomputed":
        from mws_cli.volumes.formats.folders.precomputed_writer import PrecomputedWriter

        return PrecomputedWriter
    from mws_cli.volumes.formats.folders.zarr_writer import ZarrWriter

    return ZarrWriter


def new_writer(built: Path, output: Output, layout: Layout, threads: int) -> Writer:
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
