"""NumPy's .npy files.

The format has no room for metadata, so ours follows the data as a line of JSON, where
`numpy.load` does not look.
"""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from mws_cli.errors import InputError
from mws_cli.volumes.base import Volume, Writer
from mws_cli.volumes.boxes import Box
from mws_cli.volumes.formats.uncompressed import RawArray, RawWriter
from mws_cli.volumes.geometry import axes_from_attributes
from mws_cli.volumes.layout import Layout
from mws_cli.volumes.paths import Location

_MARK = b"\n#mws "


class NpyVolume(Volume):
    def __init__(self, location: Location) -> None:
        with location.file.open("rb") as stream:
            is_old = npy_format.read_magic(stream) == (1, 0)
            read = npy_format.read_array_header_1_0 if is_old else npy_format.read_array_header_2_0
            shape, fortran, dtype = read(stream)
            if dtype.hasobject:
                raise InputError(f"{location} holds Python objects. Save a plain array of numbers.")
            self._order = slice(None, None, -1 if fortran else 1)
            self._raw = RawArray(location.file, stream.tell(), shape[self._order], dtype)
            stream.seek(self._raw.end)
            has_metadata = stream.read(len(_MARK)) == _MARK
            attributes: dict[str, Any] = (
                json.loads(stream.readline(1 << 24)) if has_metadata else {}
            )
        axes = axes_from_attributes(attributes, len(shape))
        super().__init__(location, shape, dtype, self._raw.chunks[self._order], axes, attributes)

    def _read(self, box: Box) -> np.ndarray:
        return self._raw.read(box[self._order]).transpose(range(self.ndim)[self._order])

    def close(self) -> None:
        self._raw.close()


def array_names(location: Location) -> list[str]:
    if location.inner:
        raise InputError(f"{location} does not exist: {location.file} holds just one array.")
    return [""]


def open_array(location: Location) -> Volume:
    return NpyVolume(location)


def create(file: Path, layout: Layout) -> Writer:
    dtype, header = np.dtype(layout.dtype), io.BytesIO()
    fields = {"descr": dtype.str, "fortran_order": False, "shape": tuple(map(int, layout.shape))}
    npy_format.write_array_header_1_0(header, fields)
    trailer = _MARK + json.dumps(layout.attributes()).encode() + b"\n"
    return RawWriter(file, layout.shape, dtype, header.getvalue(), trailer)
