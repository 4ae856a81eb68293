"""Vet where a request writes: its output, its preview and its report."""

import os
from pathlib import Path

from mws_cli.errors import InputError
from mws_cli.inputs.arrays import Inputs
from mws_cli.inputs.request import Request
from mws_cli.volumes import Output, check_output, parse_output
from mws_cli.volumes.choices import check_choices, shards_of
from mws_cli.volumes.paths import ZARR_MARKERS, format_of_name
from mws_cli.volumes.saving.vetting import check_apart, check_writable


def check_destinations(inputs: Inputs) -> Output:
    """Vet the request's output and preview against its inputs."""
    request, names = inputs.request, [volume.name for volume in inputs.volumes]
    output = check_output(request.output, request.overwrite, names, "labels", request.zarr_format)
    shards = shards_of(request.shard_shape, inputs.shape)
    check_choices(output, request.levels, shards, request.options.dtype)
    if request.preview is not None:
        if not request.preview.lower().endswith(".png"):
            raise InputError(
                f"--preview writes a PNG: end its name with .png. Got: {request.preview}"
            )
        check_side_file(request.preview, "--preview", request)
    return output


def check_class_output(inputs: Inputs) -> Output | None:
    request, names = inputs.request, [volume.name for volume in inputs.volumes]
    if request.class_output is None:
        return None
    first, second = (
        Path(path).expanduser().resolve() for path in (request.output, request.class_output)
    )
    if first.is_relative_to(second) or second.is_relative_to(first):
        raise InputError(
            f"--class-output {request.class_output} overlaps the output. Choose another name."
        )
    version = request.zarr_format if parse_output(request.class_output).is_zarr else None
    return check_output(request.class_output, request.overwrite, names, "labels", version)


def check_side_file(path: str, flag: str, request: Request) -> None:
    """Vet the path of a report or a preview. It may replace an earlier one, but no data."""
    check_writable(path)
    file = Path(path)
    if file.is_dir() or format_of_name(file.name) or file.name in (*ZARR_MARKERS, ".zattrs"):
        raise InputError(f"{flag} {path} names a folder or a volume. Give it a file of its own.")
    for other in (*request.input_paths, request.options.offsets):
        if isinstance(other, str) and os.path.exists(other):  # noqa: PTH110 - may be a long list
            check_apart(path, other)
    if request.output and file.resolve().is_relative_to(Path(request.output).resolve()):
        raise InputError(f"{flag} {path} lies inside the output. Put it elsewhere.")
    if flag == "--report" and request.preview and file.resolve() == Path(request.preview).resolve():
        raise InputError(f"--report and --preview are both {path}. Give each a file of its own.")
