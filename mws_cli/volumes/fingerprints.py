"""Telling whether files have changed, without reading them."""

import hashlib
import json
import os
import zlib
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from mws_cli.text.addresses import is_address
from mws_cli.volumes.boxes import box_at
from mws_cli.volumes.opening import open_volume

_PROBES = 4


@dataclass(frozen=True)
class Fingerprint:
    digest: str
    files: int


def fingerprint(paths: Iterable[Path | str]) -> Fingerprint:
    """Hash the name, size and modification time of every file at or under the paths.

    The order of a listing differs between machines, so the files' hashes are added up.
    """
    total = files = 0
    for position, path in enumerate(paths):
        if is_address(path):
            total += int(digest([position, _remote_state(str(path))]), 16)
            continue
        for name, status in _files(str(path), str(position)):
            total += int(digest([name, status.st_size, status.st_mtime_ns]), 16)
            files += 1
    return Fingerprint(f"{total % 2**128:032x}", files)


def _remote_state(address: str) -> object:
    """A remote array cannot be listed, so its metadata and a few of its chunks stand for it."""
    with open_volume(address) as volume:
        spots = (
            [size * n // (_PROBES + 1) for size in volume.shape] for n in range(1, _PROBES + 1)
        )
        boxes = (
            box_at([at // n * n for at, n in zip(spot, volume.chunks, strict=True)], volume.chunks)
            for spot in spots
        )
        with ThreadPoolExecutor(_PROBES) as pool:
            sums = [
                zlib.crc32(b.astype(volume.dtype).tobytes()) for b in pool.map(volume.read, boxes)
            ]
        return volume.shape, volume.dtype, volume.attributes, sums


def digest(value: object) -> str:
    """128 bits that stand for a JSON value."""
    text = json.dumps(value, sort_keys=True, default=str)
    return hashlib.blake2b(text.encode(), digest_size=16).hexdigest()


def _files(path: str, name: str) -> Iterator[tuple[str, os.stat_result]]:
    try:
        entries = os.scandir(path)
    except NotADirectoryError:
        yield name, Path(path).stat()
        return
    with entries:
        for entry in entries:
            if entry.name == ".DS_Store":  # written by a mere look at the folder
                continue
            if entry.is_dir():
                yield from _files(entry.path, f"{name}/{entry.name}")
            else:
                yield f"{name}/{entry.name}", entry.stat()
