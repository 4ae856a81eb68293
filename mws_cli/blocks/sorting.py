"""Sort more records than fit in memory, through a nameless file that no kill can leave behind.

Sorted runs go to the file, and every so many of their records stay in memory as marks. The marks
show where to cut all runs so that what lies between two cuts is about as long as one run.
Runs get longer as they get more, so their number and the memory follow the root of the records.
"""

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mws_cli.volumes.saving.staging import writing

RUN_BYTES = 2 << 20
_MARKS = 256  # To so many bytes.
_RUNS_OF_A_LENGTH = 16


def in_order(
    pieces: Iterable[np.ndarray], keys: Sequence[str], folder: Path
) -> Iterator[np.ndarray]:
    """The records by ascending `keys`, in pieces. Records with equal keys are in one piece."""
    runs: list[_Run] = []
    with ExitStack() as stack:
        file = None
        for batch, is_last in _batches(pieces):
            records = _sorted(batch, keys)
            if is_last and not file:
                yield records
                return
            with writing(folder):
                file = file or stack.enter_context(tempfile.TemporaryFile(dir=folder))
                step = max(RUN_BYTES // records.itemsize // _MARKS, 1)
                runs.append(
                    _Run(file.fileno(), file.tell(), len(records), step, records[::step].copy())
                )
                file.write(records.data)
                file.flush()
        if not runs:
            return
        del records
        apart = _MARKS * _growth(len(runs))
        cuts = _sorted([run.marks for run in runs], keys)[apart::apart].copy()
        for cut in (*cuts, None):
            if len(records := _sorted([run.take(cut, keys) for run in runs], keys)):
                yield records


def _growth(runs: int) -> int:
    return 1 + runs // _RUNS_OF_A_LENGTH


def _batches(pieces: Iterable[np.ndarray]) -> Iterator[tuple[list[np.ndarray], bool]]:
    """Lists of a run's length, and whether each is the last."""
    batch: list[np.ndarray] = []
    size = runs = 0
    for piece in filter(len, pieces):
        if size >= RUN_BYTES * _growth(runs):
            yield batch, False
            batch, size, runs = [], 0, runs + 1
        batch.append(piece)
        size += piece.nbytes
    if batch:
        yield batch, True


def _sorted(parts: list[np.ndarray], keys: Sequence[str]) -> np.ndarray:
    """Empties the list. As plain bytes, records are copied several times faster."""
    dtype = parts[0].dtype
    records = np.concatenate([part.view(f"V{dtype.itemsize}") for part in parts]).view(dtype)
    parts.clear()
    return records.take(np.lexsort([records[key] for key in reversed(keys)]))


def _count_up_to(records: np.ndarray, cut: np.void, keys: Sequence[str]) -> int:
    low, high = 0, len(records)
    for key in keys:
        column = records[key][low:high]
        low, high = (low + int(column.searchsorted(cut[key], side)) for side in ("left", "right"))
    return high


@dataclass
class _Run:
    file: int
    offset: int
    length: int
    step: int
    marks: np.ndarray
    taken: int = 0

    def take(self, cut: np.void | None, keys: Sequence[str]) -> np.ndarray:
        """The next records, up to and with those equal to `cut`."""
        stop, width = self.length, self.marks.itemsize
        if cut is not None:
            stop = min(stop, _count_up_to(self.marks, cut, keys) * self.step)
        data = os.pread(self.file, (stop - self.taken) * width, self.offset + self.taken * width)
        records = np.frombuffer(data, self.marks.dtype, stop - self.taken)
        if cut is not None:
            records = records[: _count_up_to(records, cut, keys)].copy()
        self.taken += len(records)
        return records


def by_block(
    pieces: Iterable[np.ndarray], dtype: np.dtype, blocks: int, folder: Path
) -> Iterator[np.ndarray]:
    """Each block's records in turn, by their `place`."""
    block, parts = 0, [np.zeros(0, dtype)]
    for piece in in_order(pieces, ["place"], folder):
        owners = (piece["place"] >> np.uint64(32)).astype(np.int64)
        *complete, rest = np.split(
            piece, owners.searchsorted(np.arange(block, owners[-1]), "right")
        )
        for part in complete:
            yield np.concatenate([*parts, part])
            block, parts = block + 1, []
        parts.append(rest)
    yield np.concatenate(parts)
    yield from [np.zeros(0, dtype)] * (blocks - block - 1)


def places(block: int, count: int) -> np.ndarray:
    """A block's number and, in the low 32 bits, each index."""
    return np.arange(count, dtype=np.uint64) + np.uint64(block << 32)
