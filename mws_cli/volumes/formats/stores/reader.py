"""Find the arrays in a folder or at an address, and hand each to the reader of its format."""

import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from mws_cli.errors import InputError
from mws_cli.text.addresses import VARIABLE
from mws_cli.volumes.base import Volume
from mws_cli.volumes.formats.stores.geometry import n5_document
from mws_cli.volumes.formats.stores.n5 import N5Volume
from mws_cli.volumes.formats.stores.precomputed import open_scale
from mws_cli.volumes.formats.stores.remote import RemoteTree
from mws_cli.volumes.formats.zarr.reader import ZarrVolume
from mws_cli.volumes.formats.zarr.tree import Tree
from mws_cli.volumes.paths import DEEPEST_SCALE, Location

_DEEPEST_GROUP = 6
_LEVEL = re.compile(r"(.*?)/?(?<![^/])(?:(?:s|level)?\d+|scale\d+(?:/[^/]+)?)")


def _place(location: Location) -> tuple[Tree, str]:
    """The file system, host or bucket of a location, and its name there."""
    node = str(location.file.absolute() / location.inner).lstrip("/")
    node = unquote(node) if location.host.startswith("http") else node
    return RemoteTree(location.host, node) if location.host else Tree(Path("/")), node


def _info(tree: Tree, node: str) -> dict[str, Any]:
    """A precomputed volume's description. Any other file of that name is someone's note."""
    is_layer = re.match(rb'(?s)\W*\{.*"(scales|num_channels)"', tree.text(node, "info"))
    return (is_layer and tree.document(node, "info")) or {}


def _scale_at(tree: Tree, node: str) -> tuple[dict[str, Any], dict[str, Any]] | None:
    """The description of a precomputed volume, and of the scale of it that a node is."""
    parts = node.split("/")
    for depth in range(1, min(len(parts), DEEPEST_SCALE) + 1):
        info = _info(tree, "/".join(parts[:-depth]))
        for scale in info.get("scales", ()):
            if Path(scale["key"]) == Path(*parts[-depth:]):
                return info, scale
    return None


def _arrays(tree: Tree, node: str, depth: int = 0) -> Iterator[str]:
    """A pyramid counts as its full resolution."""
    if tree.is_array(node) or "dimensions" in n5_document(tree, node):
        yield node
    elif scales := _info(tree, node).get("scales"):
        yield posixpath.join(node, scales[0]["key"])
    elif tree.multiscale(node):
        yield from tree.arrays(node)
    elif _scale_at(tree, node):
        yield node
    elif "dimensions" in n5_document(tree, posixpath.join(node, "s0")):
        yield posixpath.join(node, "s0")
    elif depth < _DEEPEST_GROUP:
        for child in tree.children(node):
            yield from _arrays(tree, posixpath.join(node, child), depth + 1)


def array_names(location: Location) -> list[str]:
    tree, node = _place(location)
    names = [name[len(node) :].lstrip("/") for name in _arrays(tree, node)]
    if isinstance(tree, RemoteTree) and not names:
        raise tree.refusal or InputError(
            f"Found no Zarr, N5 or precomputed array at {location}. Groups are not listed there, "
            "so give the array's own address. Copy a TIFF, PNG, .npy or HDF5 file to this machine."
        )
    return names


def later_scales(location: Location) -> list[str]:
    """The paths of the scales that a precomputed volume lists after this one."""
    info, scale = _scale_at(*_place(location)) or ({}, {})
    if not scale:
        return []
    root = location.full_name.rsplit("/", len(Path(scale["key"]).parts))[0]
    return [f"{root}/{other['key']}" for other in info["scales"][info["scales"].index(scale) + 1 :]]


def _check_group_is_seen(tree: RemoteTree, node: str) -> None:
    """A level's axes and voxel size lie in its group, where the level's own secret does not go."""
    if not (level := _LEVEL.fullmatch(node)) or not tree.is_signed(node):
        return
    group = level[1]
    if not (tree.is_signed(group) or tree.version(group) or n5_document(tree, group)):
        raise InputError(
            f"{tree.name_of(node)} seems to be a level of a pyramid, whose voxel size lies in "
            f"{tree.name_of(group)}. A secret goes only to its own path and below, so put it on "
            f"that address: as the input, or in {VARIABLE} with the level's plain address as input."
        )


def open_array(location: Location) -> Volume:
    tree, node = _place(location)
    if isinstance(tree, RemoteTree):
        _check_group_is_seen(tree, node)
    if tree.is_array(node):
        return ZarrVolume(location, tree, node)
    if "dimensions" in n5_document(tree, node):
        return N5Volume(location, tree, node)
    if found := _scale_at(tree, node):
        return open_scale(location, tree, node, *found)
    raise InputError(f"{location} is listed in its group, but holds no array. Name another level.")
