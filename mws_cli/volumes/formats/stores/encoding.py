"""TensorStore's codecs, applied to a volume in memory that has only one chunk.

Files are written elsewhere, since TensorStore would take locks on a disk.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mws_cli.errors import import_extra


def library(purpose: str = "Writing N5 or precomputed") -> Any:
    return import_extra("tensorstore", "stores", purpose)


def segmentation_chunk(shape: Sequence[int], dtype: np.dtype, block: Any) -> tuple[Any, str]:
    """An empty array in compressed_segmentation for (C, Z, Y, X) values, and its chunk's key."""
    size = list(shape[:0:-1])
    scale = {"key": "s", "size": size, "chunk_size": size, "resolution": [1, 1, 1]}
    scale |= {"encoding": "compressed_segmentation", "compressed_segmentation_block_size": block}
    spec = {
        "driver": "neuroglancer_precomputed",
        "kvstore": "memory://",
        "store_data_equal_to_fill_value": True,
        "multiscale_metadata": {"type": "image", "data_type": dtype.name, "num_channels": shape[0]},
        "scale_metadata": scale,
    }
    array = library("compressed_segmentation").open(spec, create=True).result()
    return array, "s/" + "_".join(f"0-{side}" for side in size)


def encode_segmentation(values: np.ndarray, block: Any) -> bytes:
    array, key = segmentation_chunk(values.shape, values.dtype, block)
    array.write(values.T).result()
    return array.kvstore[key]


def encode_n5(values: np.ndarray, compression: dict[str, Any]) -> bytes:
    """A block that states its own shape, as N5 cuts those at a volume's end."""
    size = list(values.shape[::-1])
    described = {"dimensions": size, "blockSize": size, "dataType": values.dtype.name}
    spec = {"driver": "n5", "kvstore": "memory://", "store_data_equal_to_fill_value": True}
    spec["metadata"] = described | {"compression": compression}
    array = library().open(spec, create=True).result()
    array.write(values.T).result()
    return array.kvstore["/".join("0" * values.ndim)]
