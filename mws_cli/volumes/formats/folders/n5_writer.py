"""Write N5 datasets and pyramids, with the attributes that Paintera and the N5 viewer read."""

from typing import Any

import numpy as np

from mws_cli.volumes.base import Volume
from mws_cli.volumes.formats.folders.downsampling import Picks, nearest
from mws_cli.volumes.formats.folders.pyramid import halvings
from mws_cli.volumes.formats.folders.writer import Documents, FolderWriter
from mws_cli.volumes.formats.stores.encoding import encode_n5
from mws_cli.volumes.formats.stores.n5 import N5Volume
from mws_cli.volumes.layout import Layout
from mws_cli.volumes.paths import Output

_FILE = "attributes.json"
_COMPRESSION = {"type": "gzip", "level": 1, "useZlib": False}  # Every N5 reader has gzip.


def _place(layout: Layout) -> dict[str, Any]:
    """The geometry, x first."""
    geometry = layout.geometry.in_whole_numbers()
    units = geometry.units or ()
    known = {"resolution": geometry.voxel_size, "offset": geometry.origin, "units": units}
    place: dict[str, Any] = {key: list(value[::-1]) for key, value in known.items() if value}
    if geometry.voxel_size and len(set(units)) == 1:
        place["pixelResolution"] = {"dimensions": place["resolution"], "unit": units[0]}
    return place | {"axes": list(layout.axes[::-1])}


class N5Writer(FolderWriter):
    @classmethod
    def documents(cls, output: Output, layout: Layout) -> Documents:
        def dataset(factors: list[int]) -> dict[str, Any]:
            return {
                "dimensions": [
                    -(-n // f) for n, f in zip(layout.shape[::-1], factors, strict=True)
                ],
                "blockSize": list(map(int, layout.chunk_shape[::-1])),
                "dataType": np.dtype(layout.dtype).name,
                "compression": _COMPRESSION,
            }

        own, scales = layout.attributes(), [f[::-1] for f in halvings(output, layout)]
        shared = _place(layout) | {key: own[key] for key in ("maxId",) if key in own}
        record = {"mws": own["mws"] | {"unfinished": True}}
        if layout.levels is None:
            return {_FILE: dataset(scales[0]) | shared | record}
        # The viewer looks for the full resolution's voxel size on every level.
        viewer = {key: shared[key] for key in ("pixelResolution",) if key in shared}
        documents = {
            f"s{level}/{_FILE}": dataset(factors) | viewer | {"downsamplingFactors": factors}
            for level, factors in enumerate(scales)
        }
        documents[f"s0/{_FILE}"] |= shared | record
        return documents | {_FILE: shared | {"multiScale": True, "scales": scales}}

    def _scales(self) -> list[list[int]]:
        return (self._tree.document("", _FILE) or {}).get("scales", [])

    def _node(self, level: int) -> str:
        return f"s{level}" if self._marker != _FILE else ""

    def _open(self, level: int) -> Volume:
        return N5Volume(self._output, self._tree, self._node(level))

    def _picks(self) -> list[Picks]:
        shape = self._level(0).shape
        return [
            [nearest(-(-n // f), f, n) for n, f in zip(shape, factors[::-1], strict=True)]
            for factors in self._scales()
        ]

    def _key(self, level: int, index: list[int]) -> str:
        return "/".join(map(str, index[::-1]))

    def _encode(self, values: np.ndarray) -> bytes:
        return encode_n5(values, _COMPRESSION)
