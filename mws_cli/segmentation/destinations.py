"""Vet where a request writes: its output, its tables, its preview and its report."""

import os
from collections.abc import Sequence
from pathlib import Path

from mws_cli.errors import InputError
from mws_cli.inputs.arrays import Inputs
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import flag_of
from mws_cli.tables.files import SEPARATORS
from mws_cli.volumes import Output, check_output, parse_output
from mws_cli.volumes.choices import check_choices, shards_of
from mws_cli.volumes.paths import ZARR_MARKERS, format_of_name
from mws_cli.volumes.saving.vetting import check_apart, check_writable


def check_destinations(inputs: Inputs) -> Output:
    names = [volume.name for volume in inputs.volumes]
    return check_label_output(inputs.request, names, inputs.shape)


def check_label_output(request: Request, names: Sequence[str], shape: Sequence[int]) -> Output:
    """Vet the request's output and preview against the inputs of these names."""
    output = check_output(request.output, request.overwrite, names, "labels", request.zarr_format)
    _check_linkage_outputs(request)
    shards = shards_of(request.shard_shape, shape)
    check_choices(output, request.levels, shards, request.options.dtype)
    if request.preview is not None:
        if not request.preview.lower().endswith(".png"):
            raise InputError(
                f"--preview writes a PNG: end its name with .png. Got: {request.preview}"
            )
        check_side_file(request.preview, "--preview", request)
    return output


def check_further_output(inputs: Inputs, field: str) -> Output | None:
    """Vet the request's `class_output` or `fragments_output`."""
    request, names = inputs.request, [volume.name for volume in inputs.volumes]
    if (path := getattr(request, field)) is None:
        return None
    flag, own = flag_of(field), Path(path).expanduser().resolve()
    for name in {"output", "class_output", "fragments_output"} - {field}:
        other = getattr(request, name) and Path(getattr(request, name)).expanduser().resolve()
        if other and (own.is_relative_to(other) or other.is_relative_to(own)):
            raise InputError(
                f"{flag} {path} overlaps the {name.replace('_', ' ')}. Choose another name."
            )
    version = request.zarr_format if parse_output(path).is_zarr else None
    return check_output(path, request.overwrite, names, "labels", version)


def _check_linkage_outputs(request: Request) -> None:
    if request.options.agglomerate is None and (request.merges or request.fragments_output):
        flag = "--merges" if request.merges else "--fragments-output"
        raise InputError(f"{flag} needs mean linkage. Add --agglomerate T, or --agglomerate auto")
    if request.fragments and request.fragments_output:
        raise InputError("--fragments-output would repeat the given --fragments. Leave it out.")
    if request.merges is None:
        return
    file = Path(request.merges).expanduser()
    if file.suffix.lower() not in SEPARATORS:
        raise InputError(
            f"--merges writes a table: end its name with .csv or .tsv. Got: {request.merges}"
        )
    check_side_file(str(file), "--merges", request)
    if file.exists() and not request.overwrite:
        raise InputError(f"{file} exists. Add --overwrite to replace it, or choose another name.")


def check_side_file(path: str, flag: str, request: Request) -> None:
    """Vet the path of a report or a preview. It may replace an earlier one, but no data."""
    check_writable(path)
    file = Path(path)
    if file.is_dir() or format_of_name(file.name) or file.name in (*ZARR_MARKERS, ".zattrs"):
        raise InputError(f"{flag} {path} names a folder or a volume. Give it a file of its own.")
    for other in (*request.input_paths, request.options.offsets):
        if isinstance(other, str) and os.path.exists(other):  # noqa: PTH110 - may be a long list
            check_apart(path, other)
    for output in filter(None, (request.output, request.fragments_output)):
        if file.resolve().is_relative_to(Path(output).resolve()):
            raise InputError(f"{flag} {path} lies inside the output. Put it elsewhere.")
    for name, side in (("--preview", request.preview), ("--merges", request.merges)):
        if flag == "--report" and side and file.resolve() == Path(side).resolve():
            raise InputError(f"--report and {name} are both {path}. Give each a file of its own.")
