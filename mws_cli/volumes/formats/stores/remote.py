"""The files of a web server or a bucket, with what each status means for them."""

import posixpath
import random
import threading
import time
from collections.abc import Callable, Iterator
from http.client import responses
from pathlib import Path

from mws_cli.errors import InputError, RunError
from mws_cli.text.addresses import DOCUMENTS, VARIABLE, credentials
from mws_cli.volumes.formats.stores.buckets import Bucket
from mws_cli.volumes.formats.stores.replies import MOST_REQUESTS, NO_BYTES, Outage, Reply, Unusable
from mws_cli.volumes.formats.stores.web import WebServer
from mws_cli.volumes.formats.zarr.tree import Refused, Tree

PAUSES = (0.25, 0.5, 1, 2, 4)  # In seconds, before each retry.

_KEPT_BYTES = 256 << 20


def spelled(status: int) -> str:
    return f"HTTP {status} {responses.get(status, '')}".strip()


class RemoteTree(Tree):
    """Names start at the host's root. `node` is the one that the user named."""

    requests = MOST_REQUESTS

    def __init__(self, host: str, node: str) -> None:
        super().__init__(Path("/"))
        self._source = self._connect(host)
        self._host, self._node = host, self._key(node)
        self._documents: dict[str, bytes | Exception | None] = {}
        self._kept, self._lock = dict[str, bytes](), threading.Lock()
        self.refusal: Refused | None = None

    def _connect(self, host: str) -> WebServer | Bucket:
        return WebServer(host) if host.startswith("http") else Bucket(host)

    def _key(self, name: str) -> str:
        key = posixpath.normpath(f"{self.root}/{name}".lstrip("/"))
        return "" if key == "." else key

    def name_of(self, name: str) -> str:
        return f"{self._host}/{self._key(name)}"

    def is_signed(self, name: str) -> bool:
        return isinstance(self._source, WebServer) and bool(
            credentials(self._source.address(self._key(name)))
        )

    def _answer(self, key: str, request: Callable[[], Reply], verb: str = "read") -> Reply:
        """The first reply that is no passing fault."""
        for pause in (0, *PAUSES):
            time.sleep(pause * random.uniform(1, 1.5))
            try:
                reply = request()
            except Unusable as error:
                raise InputError(f"Cannot {verb} {self._host}/{key}: {error}.") from None
            except Outage as error:
                reason = str(error)
                continue
            if reply.status < 500 and reply.status not in (408, 429):
                return reply
            reason = spelled(reply.status)
        raise RunError(
            f"Cannot {verb} {self._host}/{key}: the server failed or did not answer ({reason}). "
            "Check the address, or run again later."
        )

    def _fetch(self, key: str, part: slice | None) -> Reply | None:
        reply = self._answer(key, lambda: self._source.get(key, part))
        if part and reply.status == 416:
            reply = self._answer(key, lambda: self._source.get(key, None))
        if reply.status in (200, 206, 404):
            return None if reply.status == 404 else reply
        if reply.status in (401, 403):
            reason = "a web page came instead" if reply.data else spelled(reply.status)
            raise Refused(
                f"Cannot read {self._host}/{key}: access is denied ({reason}). Check the address "
                "and your credentials. A URL's secret goes only to its own path and below; for "
                f"other paths, and for later commands, put a signed URL in {VARIABLE}."
            )
        raise InputError(
            f"Cannot read {self._host}/{key}: the server answered {spelled(reply.status)}, which "
            "is neither the file nor 404. Check the address."
        )

    def read(self, name: str, part: slice | None = None) -> bytes | None:
        key = self._key(name)
        if part and (kept := self._kept.get(key)):
            return kept[part]
        reply = self._fetch(key, part)
        if reply and part and reply.status == 200:
            self._keep(key, reply.data)
            return reply.data[part]
        return reply.data if reply else None

    def _keep(self, key: str, data: bytes) -> None:
        """A server without ranges sends a whole shard, whose other parts are needed next."""
        with self._lock:
            self._kept[key] = data
            while len(self._kept) > 1 and sum(map(len, self._kept.values())) > _KEPT_BYTES:
                del self._kept[next(iter(self._kept))]

    def holds(self, name: str) -> bool:
        return self._fetch(self._key(name), NO_BYTES) is not None

    def _attempt(self, key: str) -> bytes | Exception | None:
        try:
            return self.read(key)
        except Exception as error:
            return error

    def _bytes(self, name: str) -> bytes | None:
        """A node's metadata files are all fetched at once. A fault counts once one is needed."""
        folder = posixpath.dirname(key := self._key(name))
        if key.startswith("../"):
            return None
        if key not in self._documents:
            keys = list({key, *(posixpath.join(folder, document) for document in DOCUMENTS)})
            self._documents.update(zip(keys, self.map(self._attempt, keys), strict=True))
        found = self._documents[key]
        is_own = f"{folder}/".startswith(f"{self._node}/".lstrip("/"))
        if isinstance(found, Refused):  # Buckets also say this of a file that does not exist.
            self.refusal = self.refusal or found
        elif isinstance(found, Exception) and (is_own or not isinstance(found, InputError)):
            raise found
        return None if isinstance(found, Exception) else found

    def children(self, node: str) -> list[str]:
        """Listing a bucket would walk through every chunk, and a web server cannot do it."""
        return []

    def files(self, node: str) -> Iterator[str] | None:
        return None
