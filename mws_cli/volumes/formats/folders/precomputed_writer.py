"""Write a Neuroglancer segmentation layer."""

from functools import cached_property
from typing import Any

import numpy as np

from mws_cli.volumes.base import Volume
from mws_cli.volumes.formats.folders.downsampling import Picks, nearest
from mws_cli.volumes.formats.folders.pyramid import halvings
from mws_cli.volumes.formats.folders.writer import Documents, FolderWriter
from mws_cli.volumes.formats.stores.encoding import encode_segmentation
from mws_cli.volumes.formats.stores.geometry import OWN_KEY, precomputed_place
from mws_cli.volumes.formats.stores.precomputed import chunk_name, open_scale
from mws_cli.volumes.layout import Layout
from mws_cli.volumes.paths import Output

_BLOCK = [8, 8, 8]


def _xyz(values: Any) -> list[int]:
    return [*map(int, values[::-1]), 1][:3]


def _scale(level: int, layout: Layout, factors: list[int]) -> dict[str, Any]:
    """A coarse voxel begins at a multiple of its size, so it may reach beyond either end."""
    size, corner = precomputed_place(layout.geometry, len(layout.shape))
    start = np.floor_divide(corner, factors)
    stop = -(-np.add(corner, _xyz(layout.shape)) // factors)
    return {
        "key": f"s{level}",
        "size": (stop - start).tolist(),
        "voxel_offset": start.tolist(),
        "resolution": [side * factor for side, factor in zip(size, factors, strict=True)],
        "chunk_sizes": [_xyz(layout.chunk_shape)],
        "encoding": "compressed_segmentation",
        "compressed_segmentation_block_size": _BLOCK,
    }


class PrecomputedWriter(FolderWriter):
    @classmethod
    def documents(cls, output: Output, layout: Layout) -> Documents:
        own, levels = layout.for_funlib().attributes(), map(_xyz, halvings(output, layout))
        info = {
            "@type": "neuroglancer_multiscale_volume",
            "type": "segmentation",
            "data_type": "uint64" if np.dtype(layout.dtype).itemsize == 8 else "uint32",
            "num_channels": 1,
            "scales": [_scale(level, layout, factors) for level, factors in enumerate(levels)],
            "mws": own.pop("mws") | {"unfinished": True},
        }
        return {"info": info | {OWN_KEY: own}}

    @cached_property
    def _info(self) -> dict[str, Any]:
        return self._tree.document("", "info") or {}

    def _node(self, level: int) -> str:
        return self._info["scales"][level]["key"]

    def _open(self, level: int) -> Volume:
        scale = self._info["scales"][level]
        return open_scale(self._output, self._tree, scale["key"], self._info, scale)

    def _picks(self) -> list[Picks]:
        full = self._info["scales"][0]

        def along(axis: int, scale: dict[str, Any]) -> np.ndarray:
            factor = round(scale["resolution"][axis] / full["resolution"][axis])
            shift = full["voxel_offset"][axis] % factor
            return nearest(scale["size"][axis], factor, full["size"][axis], shift)

        axes = range(self._level(0).ndim)[::-1]
        return [[along(axis, scale) for axis in axes] for scale in self._info["scales"]]

    def _key(self, level: int, index: list[int]) -> str:
        return chunk_name(self._info["scales"][level], [0, *index][-3:])

    def _encode(self, values: np.ndarray) -> bytes:
        return encode_segmentation(values.reshape((1, 1, *values.shape)[-4:]), _BLOCK)
