"""Any Zarr array that is not plain, through the zarr package."""

import re
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore, ZipStore

from mws_cli.errors import InputError
from mws_cli.text.wording import brief
from mws_cli.volumes.boxes import Box
from mws_cli.volumes.paths import Location


class GeneralArray:
    """It reads as a `PlainArray` does."""

    def __init__(self, location: Location, described: dict[str, Any]) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Advice on codecs is for whoever wrote the file.
            array = _open(location, described)
            if separator := described.get("dimension_separator"):
                nested = {**array.metadata.to_dict(), "dimension_separator": separator}
                array = zarr.Array.from_dict(array.store_path, nested)
        self._array, self.dtype = array, np.dtype(array.dtype)
        self.shape, self.chunks, self.shards = array.shape, array.chunks, array.shards

    def key(self, index: Sequence[int]) -> str:
        return self._array.metadata.encode_chunk_key(tuple(index))

    def read(self, box: Box) -> np.ndarray:
        return np.asarray(self._array[box])

    def close(self) -> None:
        self._array.store.close()


def _open(location: Location, described: dict[str, Any]) -> Any:
    """A codec or a type that nothing here knows is named, and not taken for damage."""
    if "imagecodecs" in str([described.get(key) for key in ("compressor", "filters", "codecs")]):
        import_module("imagecodecs.numcodecs").register_codecs(verbose=False)
    is_zip = location.format == "zip"
    store = ZipStore(location.file, mode="r") if is_zip else LocalStore(location.file)
    try:
        return zarr.open_array(store, path=location.inner, mode="r")
    except (ValueError, KeyError) as error:
        if not re.search("codec|data type", f"{error!r}", re.IGNORECASE):
            raise
        raise InputError(
            f"{location} has a codec or a type that is not supported here ({brief(error, 200)}). "
            "Install the package that adds it to zarr, or save the array as float32 with zstd."
        ) from error
