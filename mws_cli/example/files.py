"""Write an example to a folder. Files of that same example are rewritten without asking."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from mws_cli.errors import InputError
from mws_cli.example.imaging import DEFAULT_SHAPE, make_example
from mws_cli.example.nuclei import nuclei_image
from mws_cli.progress import Progress
from mws_cli.scheduling.cpus import granted_cpus
from mws_cli.scheduling.memory import granted_memory
from mws_cli.text.wording import format_bytes
from mws_cli.volumes import Geometry, Layout, Output, check_output, open_volume, write_volume
from mws_cli.volumes.layout import Kind

_NUCLEI_SHAPE = (6, 256, 256)
_MOST_IMAGES = 10_000
_BYTES_PER_VOXEL = 90


def write_tissue(
    folder: str, shape: Sequence[int] | None, seed: int, overwrite: bool, progress: Progress
) -> None:
    """affinities.zarr, truth.tif and raw.tif."""
    shape = _checked(shape or DEFAULT_SHAPE)
    record = {"example": {"shape": list(shape), "seed": seed}}
    files: dict[str, Kind] = {
        "affinities.zarr": "affinities",
        "truth.tif": "labels",
        "raw.tif": "image",
    }
    outputs = [_output(Path(folder, name), kind, overwrite, record) for name, kind in files.items()]
    example = make_example(shape, seed, progress)
    progress("write", 0.0)
    geometry = Geometry(voxel_size=(40, 4, 4), origin=(0, 0, 0), units=("nm",) * 3)
    arrays = (example.affinities, example.truth, example.raw)
    for output, array, kind in zip(outputs, arrays, files.values(), strict=True):
        is_large = kind == "affinities"
        offsets = example.offsets if is_large else None
        layout = Layout(array.shape, array.dtype, kind, geometry, offsets, record)
        report = (lambda done: progress("write", done)) if is_large else None
        write_volume(output, array, layout, granted_cpus(), report)


def write_nuclei(
    folder: str, shape: Sequence[int] | None, seed: int, overwrite: bool, progress: Progress
) -> None:
    """As many images as the shape has sections, in images/, and their labels in truth/."""
    count, *plane = _checked(shape or _NUCLEI_SHAPE)
    if count > _MOST_IMAGES:
        raise InputError(f"An example has at most {_MOST_IMAGES:,} images. Use a smaller --shape.")
    record = {"example": {"nuclei": plane, "seed": seed}}
    kinds: dict[str, Kind] = {"images": "image", "truth": "labels"}
    outputs = [
        [
            _output(Path(folder, part, f"well{n}.tif"), kinds[part], overwrite, record)
            for part in kinds
        ]
        for n in range(1, count + 1)
    ]
    geometry = Geometry(voxel_size=(0.5, 0.5), units=("um",) * 2)
    for number, pair in enumerate(outputs):
        progress("write", number / count)
        arrays = nuclei_image(np.random.default_rng([seed, number]), tuple(plane))
        for output, array, kind in zip(pair, arrays, kinds.values(), strict=True):
            write_volume(
                output, array, Layout(array.shape, array.dtype, kind, geometry, None, record)
            )


def _checked(shape: Sequence[int]) -> Sequence[int]:
    if len(shape) != 3:
        raise InputError(f"--shape needs three sizes, Z,Y,X. Got {len(shape)}.")
    if (needed := _BYTES_PER_VOXEL * math.prod(shape)) > granted_memory():
        raise InputError(
            f"That example needs {format_bytes(needed)} of memory. Use a smaller --shape."
        )
    return shape


def _output(path: Path, kind: Kind, overwrite: bool, record: Mapping[str, object]) -> Output:
    try:
        with open_volume(path) as volume:
            overwrite |= volume.record.get("example") == record["example"]
    except InputError:
        pass
    return check_output(path, overwrite, kind=kind)
