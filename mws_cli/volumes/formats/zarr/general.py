"""Any Zarr array that is not plain, through the zarr package."""

import asyncio
import re
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.storage import StorePath

from mws_cli.errors import InputError
from mws_cli.text.wording import brief
from mws_cli.volumes.boxes import Box
from mws_cli.volumes.formats.zarr.plain import known_settings
from mws_cli.volumes.formats.zarr.presence import ChunkFiles


class _ChunkStore(Store):
    """An array's chunks, wherever they lie, in the form that the zarr package asks for."""

    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, files: ChunkFiles) -> None:
        super().__init__(read_only=True)
        self._files = files

    def __eq__(self, other: object) -> bool:
        return self is other

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        part, size = None, 1
        if hasattr(byte_range, "suffix"):
            part, size = slice(-byte_range.suffix, None), byte_range.suffix
        elif hasattr(byte_range, "end"):
            part, size = slice(byte_range.start, byte_range.end), byte_range.end - byte_range.start
        elif byte_range:
            part = slice(byte_range.offset, None)
        if (data := await asyncio.to_thread(self._files.read, key, part)) is None:
            return None
        if len(data) < size:  # zarr would take an empty part for an absent one.
            raise ValueError("it ends early")
        return prototype.buffer.from_bytes(data)

    async def get_partial_values(self, prototype: Any, key_ranges: Any) -> list[Any]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._files.holds, key)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise NotImplementedError("chunks are only read")

    set = delete = list = list_prefix = list_dir = _refuse


class GeneralArray:
    """It reads as a `PlainArray` does."""

    def __init__(self, files: ChunkFiles, described: dict[str, Any], name: str) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Advice on codecs is for whoever wrote the file.
            array = _open(files, described, name)
        self._array, self.dtype = array, np.dtype(array.dtype)
        self.shape, self.chunks, self.shards = array.shape, array.chunks, array.shards

    def key(self, index: Sequence[int]) -> str:
        return self._array.metadata.encode_chunk_key(tuple(index))

    def read(self, box: Box) -> np.ndarray:
        return np.asarray(self._array[box])


def _open(files: ChunkFiles, described: dict[str, Any], name: str) -> Any:
    """A codec or a type that nothing here knows is named, and not taken for damage."""
    codecs = str([described.get(key) for key in ("compressor", "filters", "codecs")])
    if "pickle" in codecs:
        raise InputError(
            f"{name} has the codec pickle, which is not supported, as it can run any code. Save "
            "the array with zstd."
        )
    if "imagecodecs" in codecs:
        import_module("imagecodecs.numcodecs").register_codecs(verbose=False)
    if described.get("zarr_format") == 2:
        described = described | {
            "compressor": described.get("compressor") and known_settings(described["compressor"]),
            "filters": described.get("filters") or None,
            "dimension_separator": described.get("dimension_separator") or ".",
        }
    try:
        if described.get("storage_transformers"):  # zarr would ignore them.
            raise ValueError("storage transformers")
        return zarr.Array.from_dict(StorePath(_ChunkStore(files)), described)
    except (ValueError, KeyError, TypeError) as error:
        signs = "codec|data type|chunk.grid|key.encoding|transformer|keyword|must_understand"
        if not re.search(signs, f"{error!r}", re.IGNORECASE):
            raise
        raise InputError(
            f"{name} has a codec, type or layout that is not supported here ({brief(error, 200)}). "
            "Install the package that adds it to zarr, or save the array as float32 with zstd."
        ) from error
