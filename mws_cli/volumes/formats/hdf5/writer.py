"""Add a dataset to an HDF5 file."""

import json
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from mws_cli.errors import InputError
from mws_cli.volumes.base import Writer
from mws_cli.volumes.boxes import box_at
from mws_cli.volumes.formats.hdf5.sources import library, open_file
from mws_cli.volumes.layout import Layout, cast
from mws_cli.volumes.paths import Output


def holds(output: Output) -> bool:
    """Whether the output's dataset exists. Refuses a name that continues inside a dataset."""
    with open_file(output.file) as file:
        for parent in Path(output.inner).parents[:-1]:
            if isinstance(file.get(str(parent)), library().Dataset):
                raise InputError(f"{output} lies inside the dataset {parent}. Choose another name.")
        return output.inner in file


class Hdf5Writer(Writer):
    """Adds the dataset to a copy of the output's file: HDF5 does not survive being killed."""

    def __init__(self, file: Path, output: Output, layout: Layout) -> None:
        if output.file.exists():
            shutil.copy(output.file, file)
        # With a Python file underneath and no chunk cache, a full disk is an ordinary OSError.
        self._stream = file.open("r+b" if file.exists() else "w+b")
        mode = "r+" if file.stat().st_size else "w"
        self._file = library().File(self._stream, mode, rdcc_nbytes=0)
        if output.inner in self._file:
            del self._file[output.inner]
        self._dataset = self._file.create_dataset(
            output.inner,
            layout.shape,
            layout.dtype,
            chunks=tuple(map(min, layout.chunk_shape, layout.shape)),
            compression="gzip",
            compression_opts=1,
        )
        for key, value in layout.attributes().items():
            self._dataset.attrs[key] = json.dumps(value) if isinstance(value, dict) else value
        if layout.geometry.voxel_size:
            self._dataset.attrs["resolution"] = layout.geometry.voxel_size

    def write(self, corner: Sequence[int], block: np.ndarray) -> None:
        self._dataset[box_at(corner, block.shape)] = cast(block, self._dataset.dtype)

    def finish(self) -> None:
        self._file.close()
        self._stream.close()

    def close(self) -> None:
        for opened in (self._file, self._stream):
            with suppress(Exception):  # Only a failed write gets here with the file still open.
                opened.close()
