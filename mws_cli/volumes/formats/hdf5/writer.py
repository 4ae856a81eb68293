"""Add a dataset to an HDF5 file."""

import json
import secrets
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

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


def _open_for_writing(stream: BinaryIO, mode: str) -> Any:
    """With a Python file underneath and no chunk cache, a full disk is an ordinary OSError."""
    return library().File(stream, mode, rdcc_nbytes=0)


def add_to_copy(output: Output, built: Path, copy: Path) -> None:
    """Add the built dataset to a copy of the output's file: HDF5 does not survive a kill."""
    shutil.copy(output.file, copy)
    with copy.open("r+b") as stream, open_file(built) as source:
        try:
            with _open_for_writing(stream, "r+") as file:
                if output.inner in file:
                    del file[output.inner]
                file.copy(source[output.inner], output.inner)
        except (RuntimeError, SystemError) as error:  # How h5py passes on a failed write.
            raise OSError(str(error)) from error


class Hdf5Writer(Writer):
    """Writes a file with just the output's dataset."""

    def __init__(self, file: Path, output: Output, layout: Layout) -> None:
        self._stream = file.open("w+b")
        self._file = _open_for_writing(self._stream, "w")
        # A dataset has no time of its own by which to tell that it was replaced.
        layout = replace(
            layout.for_funlib(), record={**layout.record, "attempt": secrets.token_hex(4)}
        )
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
