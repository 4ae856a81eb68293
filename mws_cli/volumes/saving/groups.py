"""Enter an output in the metadata of the groups around it, which other runs change too."""

import copy
import posixpath
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from mws_cli.volumes.formats.folders.pyramid import image_around
from mws_cli.volumes.formats.folders.records import encoded
from mws_cli.volumes.formats.folders.trees import tree_at
from mws_cli.volumes.formats.folders.zarr_writer import empty_group, enclosing_groups, zarr_format
from mws_cli.volumes.formats.zarr import ome
from mws_cli.volumes.formats.zarr.tree import Tree
from mws_cli.volumes.paths import Output, is_n5_root
from mws_cli.volumes.saving.turns import recover, turn

Document = dict[str, Any]

_V2_FILES = (".zgroup", ".zarray", ".zattrs")
_N5_VERSION = "2.0.0"


def _update(
    output: Output, folder: Path, name: str, change: Callable[[Document], Document]
) -> None:
    """Read, change and write a JSON file as if in one step. A missing one starts empty."""
    tree: Any = tree_at(output, folder)

    def changed(_: bool = True) -> bytes | None:
        after = change(copy.deepcopy(before := tree.document("", name) or {}))
        return None if after == before else encoded(after)

    if output.host:
        tree.update(name, changed)
        return
    recover(folder / name)
    if changed():
        with turn(folder / name) as mine:
            if data := changed():
                mine.new.write_bytes(data)
                mine.publish()


def make_groups(output: Output) -> None:
    """Create the groups that are missing around an output."""
    if output.format == "n5":
        root = next(filter(is_n5_root, output.file.absolute().parents))
        _update(output, root, "attributes.json", lambda found: {"n5": _N5_VERSION} | found)
    version = zarr_format(output)
    name, empty = empty_group(version)
    for folder in enclosing_groups(output):
        if tree_at(output, folder).version() in (None, version):
            _update(output, folder, name, lambda found: found or empty)


def link_into_groups(output: Output) -> None:
    """Make a published array known to the groups around it. Doing it again changes nothing."""
    make_groups(output)
    file = output.file.absolute()
    if image_around(output) and zarr_format(output) == 2:
        _update(output, file.parent, ".zattrs", lambda found: ome.with_label(found, file.name, 2))
    elif image_around(output):
        _update(
            output,
            file.parent,
            "zarr.json",
            lambda found: {
                **found,
                "attributes": ome.with_label(found.get("attributes") or {}, file.name, 3),
            },
        )
    for folder in reversed(enclosing_groups(output)):
        for name, change in ((".zmetadata", _consolidated_v2), ("zarr.json", _consolidated_v3)):
            if (tree := tree_at(output, folder)).holds(name):
                _update(output, folder, name, partial(change, tree, file.relative_to(folder)))


def _nodes(tree: Tree, inner: Path) -> list[str]:
    """The groups that lead to an output, the output, and its levels."""
    levels = (tree.multiscale(str(inner)) or {}).get("datasets", ())
    paths = (*reversed(inner.parents[:-1]), inner, *(inner / level["path"] for level in levels))
    return list(map(str, paths))


def _beside(entries: Document, inner: Path) -> Document:
    return {key: entry for key, entry in entries.items() if not f"{key}/".startswith(f"{inner}/")}


def _consolidated_v2(tree: Tree, inner: Path, found: Document) -> Document:
    entries = _beside(found.get("metadata", {}), inner)
    for node, name in product(["", *_nodes(tree, inner)], _V2_FILES):
        if (document := tree.document(node, name)) is not None:
            entries[posixpath.join(node, name)] = document
    return {**found, "metadata": entries}


def _consolidated_v3(tree: Tree, inner: Path, found: Document) -> Document:
    if not (listing := found.get("consolidated_metadata")):
        return found
    entries = _beside(listing["metadata"], inner)
    for node in _nodes(tree, inner):
        if document := tree.document(node, "zarr.json"):
            is_group = document.get("node_type") == "group"
            entries[node] = document | (
                {"consolidated_metadata": {**listing, "metadata": {}}} if is_group else {}
            )
    # zarr expects the members of a group side by side, after those of shallower groups.
    ordered = sorted(entries, key=lambda key: (key.count("/"), key.split("/")))
    return {
        **found,
        "consolidated_metadata": {**listing, "metadata": {key: entries[key] for key in ordered}},
    }
