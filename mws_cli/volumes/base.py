"""The interface that every format's reader implements."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np

from mws_cli.errors import InputError, MwsError
from mws_cli.text.wording import brief
from mws_cli.volumes.boxes import Box, extent, overlap, whole, within
from mws_cli.volumes.geometry import Geometry
from mws_cli.volumes.paths import Location


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Turn whatever a format library raises on a damaged file into a sentence that names it."""
    try:
        yield
    except (MwsError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {name}: permission denied.") from error
    except Exception as error:
        raise damaged(name, str(error) or type(error).__name__) from error


def damaged(name: object, reason: str) -> InputError:
    """The error for a file that cannot be decoded."""
    return InputError(
        f"Cannot read {name}: {reason.rstrip('.')}. It may be truncated or corrupt: "
        "copy or write it again."
    )


def unsupported(name: object, what: str, value: object, known: Sequence[str]) -> InputError:
    """The error for a sound file that uses something for which mws has no decoder."""
    return InputError(
        f"{name} has the {what} {brief(value)}, which is not supported. Save it with one of: "
        f"{', '.join(known)}."
    )


class Volume(ABC):
    """An array in a file, read lazily. A context manager.

    Attributes:
        axes: one letter an axis (c, z, y, x, or t for time or batch), if the metadata gives them.
        chunks: the smallest box that is read efficiently.
        attributes: the array's metadata, as JSON values.
        geometry: voxel size, origin and units.
        at_hand: boxes that were read ahead, with their values.
    """

    def __init__(
        self,
        location: Location,
        shape: Sequence[int],
        dtype: np.dtype,
        chunks: Sequence[int],
        axes: str | None = None,
        attributes: dict[str, Any] | None = None,
        geometry: Geometry | None = None,
    ) -> None:
        self.location = location
        self.shape = tuple(map(int, shape))
        self.dtype = dtype.newbyteorder("=")
        self.chunks = tuple(max(1, int(size)) for size in chunks)
        self.axes = axes
        self.attributes = attributes or {}
        self.geometry = geometry or Geometry.from_attributes(self.attributes)
        self.chunk_origin = (0,) * len(self.shape)
        self.at_hand: list[tuple[Box, np.ndarray]] = []

    @property
    def name(self) -> str:
        """The path that opens exactly this array."""
        return str(self.location)

    @property
    def path(self) -> Path:
        """The file, or the Zarr array's folder, that holds the data."""
        return self.location.on_disk

    def other_paths(self) -> list[Path]:
        """The files, beside `path`, in which the data really lies."""
        return []

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def offsets(self) -> Any:
        """The `offsets` or `neighborhood` metadata, not validated, or None."""
        return self.attributes.get("offsets", self.attributes.get("neighborhood"))

    @property
    def record(self) -> dict[str, Any]:
        """What mws recorded if it wrote this array (see `Layout`), or else nothing."""
        record = self.attributes.get("mws")
        return record if isinstance(record, dict) else {}

    def read(self, box: Box | None = None) -> np.ndarray:
        """Read a box (slices with step 1; missing ones take all). Thread-safe.

        The result may have any strides or byte order, and may be read-only.
        """
        given = tuple(box or ())
        given += (slice(None),) * (self.ndim - len(given))
        spans = (range(size)[part] for part, size in zip(given, self.shape, strict=True))
        box = tuple(slice(span.start, span.start + len(span)) for span in spans)
        if 0 in extent(box):
            return np.empty(extent(box), self.dtype)
        for held, block in self.at_hand:
            if overlap(box, held) == box:
                return block[within(box, held)]
        with reading(self.name):
            return self._read(box)

    def stored_chunks(self, box: Box | None = None) -> np.ndarray | None:
        """For each chunk that meets a box, whether it was written.

        None if all must have been, or if there are too many to ask a server about.
        """
        spans = zip(box or whole(self.shape), self.chunks, strict=True)
        with reading(self.name):
            return self._stored(tuple(slice(p.start // n, -(-p.stop // n)) for p, n in spans))

    def _stored(self, cells: Box) -> np.ndarray | None:
        """The same for a box of chunk indices."""
        return None

    @abstractmethod
    def _read(self, box: Box) -> np.ndarray:
        """Read a non-empty box that lies inside the array."""

    def close(self) -> None:  # noqa: B027
        """Release the file."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class ArrayVolume(Volume):
    """An array in memory, which is never copied."""

    def __init__(self, array: np.ndarray, name: str) -> None:
        super().__init__(Location("npy", Path(name)), array.shape, array.dtype, (1,) * array.ndim)
        self._array = array

    def _read(self, box: Box) -> np.ndarray:
        return self._array[box]


class Writer(ABC):
    """Builds one new array at a path that nobody else sees yet."""

    @abstractmethod
    def write(self, corner: Sequence[int], block: np.ndarray) -> None:
        """Store a block at a corner. Threads may write at once if they share no chunk."""

    def finish(self) -> None:  # noqa: B027
        """Complete the array, once every block is written."""

    def close(self) -> None:  # noqa: B027
        """Release the file, finished or not."""
