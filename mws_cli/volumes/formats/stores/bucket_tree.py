"""The files of an output in a bucket, which change, and can be listed and written."""

import os
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path

from mws_cli.errors import InputError, RunError
from mws_cli.volumes.formats.stores.buckets import Bucket
from mws_cli.volumes.formats.stores.remote import RemoteTree, spelled
from mws_cli.volumes.formats.stores.replies import NO_BYTES, Reply

PROBE = ".mws-probe.partial"

_MOST_CONFLICTS = 100


@lru_cache(maxsize=4)
def _bucket(host: str, _settings: frozenset[tuple[str, str]]) -> Bucket:
    """Each new one would look for credentials, and connect."""
    return Bucket(host)


class BucketTree(RemoteTree):
    """Names start at `root`. `guard` raises unless this process may still write there."""

    _source: Bucket

    def __init__(self, host: str, root: Path, guard: Callable[[], object] = bool) -> None:
        super().__init__(host, "")
        self.root, self._guard = root, guard

    def _connect(self, host: str) -> Bucket:
        return _bucket(host, frozenset(item for item in os.environ.items() if "AWS_" in item[0]))

    def _bytes(self, name: str) -> bytes | None:
        return None if self._key(name).startswith("../") else self.read(name)

    def _ask(self, name: str, request: Callable[[str], Reply], *expected: int) -> Reply:
        key = self._key(name)
        reply = self._answer(key, lambda: request(key), "write")
        if reply.status in (200, 206, *expected):
            return reply
        remedy = "Check that your credentials may read, list, write and delete there."
        raise InputError(
            f"Cannot write {self.name_of('')}: the server answered {spelled(reply.status)}. "
            + ("Check the bucket's name, or create it." if reply.status == 404 else remedy)
        )

    def generation(self, name: str) -> tuple[bytes, bool]:
        """What stands for a file as it is now, and whether it exists."""
        reply = self._ask(name, lambda key: self._source.get(key, NO_BYTES), 404)
        return reply.generation, reply.status != 404

    def swap(self, name: str, data: bytes | None, generation: bytes | None = None) -> bool:
        """Write or delete a file, unless it is no longer of that generation."""
        reply = self._ask(name, lambda key: self._source.put(key, data, generation), 409, 412)
        return reply.status == 200

    def update(self, name: str, change: Callable[[bool], bytes | None]) -> None:
        """Write what `change(exists)` gives, if anything. If another was faster, ask again."""
        for _ in range(_MOST_CONFLICTS):
            generation, exists = self.generation(name)
            if (data := change(exists)) is None or self.swap(name, data, generation):
                return
        raise RunError(f"Others keep changing {self.name_of(name)}. Run again when they are done.")

    def write(self, name: str, data: bytes | None) -> None:
        """A file is replaced only if it was there before the guard was asked.

        So a writer that has lost the output never undoes what the new owner wrote, while the
        owner replaces whatever it finds. That needs the owner to write every file, even of zeros.
        """

        def change(exists: bool) -> bytes | None:
            if exists:
                self._guard()
            return data

        self.update(name, change)

    def probe(self) -> None:
        """Fail now, and not after the work, if nothing can be written."""
        self.swap(PROBE, b"")
        self.swap(PROBE, None)

    def files(self, node: str) -> Iterator[str]:
        names = self._ask(node, lambda key: self._source.list(f"{key}/")).names
        return (name for name in names if name != PROBE and name[-1:] not in ("", "/"))

    def entries(self, node: str) -> list[str]:
        return sorted({name.split("/")[0] for name in self.files(node)})
