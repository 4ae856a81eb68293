"""Reach the files of an output, wherever it lies."""

from pathlib import Path

from mws_cli.volumes.formats.zarr.tree import Tree
from mws_cli.volumes.paths import Output


def tree_at(output: Output, folder: Path | None = None) -> Tree:
    """The files of an output, or of a folder around it, on this machine or in its bucket."""
    if not output.host:
        return Tree(folder or output.file)
    from mws_cli.volumes.formats.stores.bucket_tree import BucketTree

    return BucketTree(output.host, folder or output.file)
