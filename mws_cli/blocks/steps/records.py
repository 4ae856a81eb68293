"""What the `fragments` step leaves for the others, and how it is stored."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
from imagecodecs import zstd_decode, zstd_encode

from mws_cli.core.grid import REGION_EDGE
from mws_cli.volumes import Box
from mws_cli.volumes.boxes import extent


@dataclass(frozen=True)
class Fragments:
    """The fragments of one block. Each array has an entry a fragment; entry 0 is the mask.

    Attributes:
        first: its first voxel, or that of a fragment it hosts, as a flat index in the block.
        size: its own voxels.
        seed: the seed that it contains, or 0.
        host: the fragment whose label it takes: itself, unless `--min-size` has joined it to a
            neighbour or, with 0, dropped it.
        is_open: whether the merge step decides on it. Any other is a whole segment.
    """

    first: np.ndarray
    size: np.ndarray
    seed: np.ndarray
    host: np.ndarray
    is_open: np.ndarray

    @classmethod
    def none(cls) -> "Fragments":
        return cls(*(np.zeros(1, kind) for kind in ("u4", "u4", "u8", "u4", "?")))

    @classmethod
    def load(cls, arrays: Mapping[str, np.ndarray]) -> "Fragments":
        return cls(*(arrays[field.name] for field in fields(cls)))

    def __len__(self) -> int:
        return len(self.host)

    @property
    def nodes(self) -> np.ndarray:
        """For each fragment, its place among the open ones from 1 on, or else 0."""
        return np.cumsum(self.is_open, dtype=np.uint32) * self.is_open

    @property
    def is_settled(self) -> np.ndarray:
        """Whether each fragment is a whole segment that needs a number of its own."""
        own = (self.host == np.arange(len(self))) & (self.host != 0)
        return own & ~self.is_open & (self.seed == 0)


def face_name(axis: int, high: bool) -> str:
    """The key of the open fragments along a face, which spares neighbours the whole block."""
    return f"face{axis}{'+' if high else '-'}"


def pack(labels: np.ndarray) -> np.ndarray:
    data = labels.astype("<u4", copy=False).tobytes()
    return np.frombuffer(zstd_encode(data, level=1), np.uint8)


def pack_edges(edges: np.ndarray) -> np.ndarray:
    return np.frombuffer(zstd_encode(edges.tobytes(), level=1), np.uint8)


def unpack_edges(packed: np.ndarray) -> np.ndarray:
    return np.frombuffer(zstd_decode(packed.tobytes()), REGION_EDGE)


def unpack(packed: np.ndarray, box: Box) -> np.ndarray:
    return np.frombuffer(zstd_decode(packed.tobytes()), "<u4").reshape(extent(box))
