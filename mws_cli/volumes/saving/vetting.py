"""Vet an output's path before any work, so that a run neither fails late nor destroys data."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mws_cli.errors import InputError
from mws_cli.volumes.base import Volume, reading
from mws_cli.volumes.fingerprints import digest
from mws_cli.volumes.formats.folders.records import folder_record
from mws_cli.volumes.formats.folders.trees import tree_at
from mws_cli.volumes.formats.zarr.tree import Tree
from mws_cli.volumes.layout import Kind
from mws_cli.volumes.opening import describe, find_arrays, is_spatial, open_location
from mws_cli.volumes.paths import Output, PathLike, is_n5_root, parse_output
from mws_cli.volumes.saving.claims import overtaken, state_of_file
from mws_cli.volumes.saving.staging import nearest_folder
from mws_cli.volumes.saving.turns import recover

PREPARING = "preparing"  # In the record of an output in a bucket, until its metadata is whole.

_ARRAY_FILES = {
    "n5": r"attributes\.json|\d+",
    "precomputed": r"info|-?\d+--?\d+(_-?\d+--?\d+){2}(\.\w+)?",
}
_ZARR_FILE = r"zarr\.json|\.z(array|attrs|group|metadata)|c|(c\.)?\d+(\.\d+)*"
_LITTER = r"\.DS_Store|.*\.partial"
_ORIGIN = ("input", "parameters", "baseline", "model", "batch")
_NOUNS = {"labels": "a label array", "affinities": "an affinity array", "image": "an image"}


def check_output(
    path: PathLike,
    overwrite: bool = False,
    inputs: Iterable[PathLike | None] = (),
    kind: Kind = "labels",
    zarr_format: int | None = None,
) -> Output:
    """Parse and vet an output, creating nothing, and clear up after killed runs for it.

    It may not be, contain or lie inside one of the `inputs` (give each `Volume.name`). If it
    exists, it needs `overwrite`, and must be an array of the same `kind` and nothing more.
    """
    output = parse_output(path, zarr_format, overwrite)
    if zarr_format is not None and (zarr_format not in (2, 3) or not output.is_zarr):
        raise InputError(f"--zarr-format is 2 or 3, and needs a Zarr output. Got {output}")
    if kind != "labels" and (output.host or output.format in ("n5", "precomputed")):
        raise InputError(
            f"Cannot write {output}: only labels go to N5, precomputed or a bucket. Write a .zarr "
            "on this machine."
        )
    for source in filter(None, inputs):
        check_apart(str(output), source)
    tree: Any = tree_at(output)
    if output.host:
        tree.probe()
    else:
        check_writable(output.file)
    with reading(output):
        if not output.host:
            recover(output.file)
        _check_format(output)
        output = replace(output, earlier=state_of(output))
        if exists(output):
            _check_replaceable(output, kind)
            require_overwrite(output)
    return output


def state_of(output: Output) -> str:
    """Text that changes when the result at an output does, and is empty if there is none."""
    if not exists(output):
        return ""
    if output.host:
        return digest(folder_record(output))
    if output.format == "hdf5":  # The file changes with each dataset that another run adds.
        return digest(record_at(output))
    if output.is_folder and record_at(output).get("unfinished"):
        return "unfinished"
    return state_of_file(output.file)


def record_at(output: object) -> dict[str, Any]:
    """The `mws` metadata of what is at a path, if there is any."""
    with suppress(InputError), open_location(find_arrays(str(output))[0]) as volume:
        return volume.record
    return {}


def check_unchanged(output: Output, record: Mapping[str, Any]) -> None:
    """Refuse to replace what appeared during the run, unless the same command wrote it."""
    if not exists(output):
        return
    require_overwrite(output)
    if output.earlier in (None, state_of(output)):
        return
    found, ours = record_at(output), json.loads(json.dumps(dict(record)))
    if (
        found.get("unfinished")
        or "input" not in ours
        or any(found.get(key) != ours.get(key) for key in _ORIGIN)
    ):
        raise overtaken(output)


def require_overwrite(output: Output) -> None:
    if not output.overwrite:
        raise InputError(f"{output} exists. Add --overwrite to replace it, or choose another name.")


def check_apart(path: PathLike, source: PathLike) -> None:
    """Refuse to write at a path that is, holds or lies inside an input."""
    target, other = Path(path).resolve(), Path(source).resolve()
    if target == other or (target.exists() and other.exists() and target.samefile(other)):
        relation = "is"
    elif other.is_relative_to(target):
        relation = "contains"
    elif target.is_relative_to(other):
        relation = "lies inside"
    else:
        return
    raise InputError(f"The output {path} {relation} the input {source}. Choose another name.")


def check_writable(path: PathLike) -> None:
    """Refuse a path whose folder can be neither written to nor created."""
    try:
        if Path(path).is_char_device() or Path(path).is_fifo():
            return
        folder = nearest_folder(Path(path).resolve())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
    if not folder.is_dir():
        raise InputError(f"Cannot write {path}: {folder} is not a folder. Choose another path.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {path}: no permission in {folder}. Choose another folder.")


def _check_format(output: Output) -> None:
    if output.format == "hdf5":
        from mws_cli.volumes.formats.hdf5.sources import library

        library()
    elif output.is_zarr:
        from mws_cli.volumes.formats.folders import zarr_writer

        zarr_writer.zarr_format(output)
        for group in zarr_writer.enclosing_groups(output):
            if tree_at(output, group).is_array():
                raise InputError(
                    f"{output} lies inside the array {output.host}{group}. Choose another path."
                )
    elif output.is_folder:
        from mws_cli.volumes.formats.stores import encoding

        encoding.library()
        for group in output.file.absolute().parents if output.format == "n5" else ():
            if "dimensions" in (tree_at(output, group).document("", "attributes.json") or {}):
                raise InputError(
                    f"{output} lies inside the array {output.host}{group}. Choose another path."
                )
            if is_n5_root(group):
                break
    if not output.host and output.file.exists() and output.file.is_dir() != output.is_folder:
        what = "a file" if output.is_folder else "a folder"
        raise InputError(f"{output.file} exists and is {what}. Choose another name.")


def exists(output: Output) -> bool:
    """Whether writing would replace something. An empty folder is nothing."""
    if output.host:
        return bool(folder_record(output) or tree_at(output).entries(""))
    if output.file.is_dir():
        return any(output.file.iterdir())
    if output.format == "hdf5" and output.file.exists():
        from mws_cli.volumes.formats.hdf5.writer import holds

        return output.file.stat().st_size > 0 and holds(output)
    return output.file.exists()


def _check_replaceable(output: Output, kind: Kind) -> None:
    if output.host:
        if folder_record(output).get(PREPARING):  # It was vetted, and may not open.
            return
    elif output.file.is_file() and output.file.stat().st_size == 0:
        return
    if obstacle := _obstacle(output, kind):
        raise InputError(
            f"{output} exists and {obstacle}; --overwrite replaces only {_NOUNS[kind]}. "
            "Choose another name, or delete it yourself."
        )


def _obstacle(output: Output, kind: Kind) -> str | None:
    """Why an existing output must not be replaced, if there is a reason."""
    if output.is_folder and (reason := _folder_obstacle(output)):
        return reason
    try:
        found = find_arrays(str(output))
        if len(found) > 1 or (output.format == "hdf5" and found[0].inner != output.inner):
            return "holds other arrays"
        with open_location(found[0]) as volume:
            if _looks_like(volume, kind):
                return None
            return f"is something else ({describe(volume)})"
    except InputError:
        return "cannot be read as an array"


def _folder_obstacle(output: Output) -> str | None:
    tree = tree_at(output)
    if (levels := _levels_in(tree, output)) is None:
        if tree.version():
            return f"is a Zarr group (to write into it, name an array: {output}/labels)"
        return "is a folder of other things"
    for part in ("", *levels):
        for name in tree.entries(part):
            if not is_array_file(output, name) and name not in levels:
                return f"also holds {name}"
    return None


def is_array_file(output: Output, path: str) -> bool:
    """Whether a file or folder is named as the metadata or the chunks of such an output are."""
    pattern = f"{_ARRAY_FILES.get(output.format, _ZARR_FILE)}|{_LITTER}"
    return bool(re.fullmatch(pattern, path.rpartition("/")[2]))


def _levels_in(tree: Tree, output: Output) -> list[str] | None:
    """The folders of a pyramid, none for an array, and None for anything else."""
    if output.format == "precomputed":
        scales = (tree.document("", "info") or {}).get("scales")
        return [scale["key"] for scale in scales] if scales else None
    if output.format == "n5":
        own = tree.document("", "attributes.json") or {}
        if own.get("multiScale"):
            return [name for name in tree.entries("") if re.fullmatch(r"s\d+", name)]
        return [] if "dimensions" in own else None
    if scale := tree.multiscale():
        return [dataset["path"] for dataset in scale["datasets"]]
    return [] if tree.is_array() else None


def _looks_like(volume: Volume, kind: Kind) -> bool:
    if "kind" in volume.record:
        return bool(volume.record["kind"] == kind)
    if kind != "labels":
        return kind == "affinities" and volume.offsets is not None
    if volume.dtype.kind not in "iu" or not is_spatial(volume):
        return False
    if volume.dtype.itemsize >= 4:
        return True
    # Images have 8 or 16 bits too, but their neighbouring voxels are seldom equal.
    sizes = [1] * (volume.ndim - 2) + [256, 256]
    starts = [max(0, (full - size) // 2) for full, size in zip(volume.shape, sizes, strict=True)]
    sample = volume.read(tuple(slice(a, a + n) for a, n in zip(starts, sizes, strict=True))).ravel()
    return sample.size < 2 or bool(np.mean(sample[1:] == sample[:-1]) >= 0.5)
