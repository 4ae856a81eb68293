"""Where an output that is a folder keeps its `mws` record, which also marks it as unfinished."""

import json
from typing import Any

from mws_cli.volumes.formats.folders.pyramid import is_ome
from mws_cli.volumes.formats.folders.trees import tree_at
from mws_cli.volumes.formats.zarr.tree import Tree
from mws_cli.volumes.paths import Output

Document = dict[str, Any]

_MARKERS = {"n5": ("attributes.json", "s0/attributes.json"), "precomputed": ("info",)}


def markers(output: Output) -> tuple[str, ...]:
    """The files that may hold the record."""
    if output.is_zarr:
        return ("0/zarr.json", "0/.zattrs") if is_ome(output) else ("zarr.json", ".zattrs")
    return _MARKERS[output.format]


def _attributes(name: str, document: Document) -> Document:
    return document.setdefault("attributes", {}) if name.endswith("zarr.json") else document


def record_in(name: str, document: Document | None) -> Document:
    record = _attributes(name, document or {}).get("mws")
    return record if isinstance(record, dict) else {}


def find_record(tree: Tree, output: Output) -> tuple[str, Document]:
    """The marker's name and the record, or nothing."""
    found = ((name, record_in(name, tree.document("", name))) for name in markers(output))
    return next((pair for pair in found if pair[1]), ("", {}))


def folder_record(output: Output) -> Document:
    return find_record(tree_at(output), output)[1]


def with_record(name: str, document: Document, record: Document) -> Document:
    _attributes(name, document)["mws"] = record
    return document


def encoded(document: Document) -> bytes:
    return json.dumps(document, indent=2).encode()
