"""Reach a folder, a web server or a bucket, and say by name what went wrong there."""

import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from mws_cli.errors import InputError, MwsError, RunError, import_extra
from mws_cli.text.addresses import VARIABLE, signed_root
from mws_cli.text.wording import brief
from mws_cli.volumes.base import damaged
from mws_cli.volumes.formats.zarr.tree import Tree
from mws_cli.volumes.paths import ZARR_MARKERS, Location

RETRIES = {"max_retries": 5, "initial_delay": "0.25s", "max_delay": "8s"}

_DOCUMENTS = (*ZARR_MARKERS, ".zattrs", "attributes.json", "info")
_REFUSALS = ("PERMISSION_DENIED", "UNAUTHENTICATED")
_OUTAGES = ("UNAVAILABLE", "ABORTED", "DEADLINE_EXCEEDED", "UNKNOWN", "RESOURCE_EXHAUSTED")


def library() -> Any:
    # Without these, a connection that falls silent is waited for forever.
    os.environ.setdefault("TENSORSTORE_CURL_LOW_SPEED_TIME_SECONDS", "30")
    os.environ.setdefault("TENSORSTORE_CURL_LOW_SPEED_LIMIT_BYTES", "1")
    return import_extra("tensorstore", "stores", "Reading N5, precomputed or an address")


def store_spec(location: Location) -> dict[str, Any]:
    """TensorStore's description of the file system, host or bucket of a location."""
    scheme, _, bucket = location.host.partition("://")
    if not scheme:
        return {"driver": "file", "path": "/"}
    driver = {"gs": "gcs", "s3": "s3"}.get(scheme, "http")
    spec: dict[str, Any] = {"driver": driver, "context": {f"{driver}_request_retries": RETRIES}}
    if driver == "http":
        return spec | {"base_url": signed_root(str(location))}
    if driver == "s3" and os.environ.get("AWS_ACCESS_KEY_ID"):  # The full search is noisy.
        spec["context"]["aws_credentials"] = {"type": "environment"}
    settings = {
        "endpoint": os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL"),
        "aws_region": os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"),
    }
    return spec | {"bucket": bucket} | {k: v for k, v in settings.items() if v and driver == "s3"}


def node_of(location: Location) -> str:
    """A location's name in its store."""
    path = str(location.file.absolute() / location.inner).lstrip("/")
    return unquote(path) if location.host.startswith("http") else path


class Refused(InputError):
    """The server denied access."""


@contextmanager
def fetching(location: Location) -> Iterator[None]:
    """TensorStore's errors as ours. Their text may hold a signed URL, so little of it is kept."""
    try:
        yield
    except (ValueError, RuntimeError, TimeoutError) as error:
        if isinstance(error, MwsError):
            raise
        text = str(error)
        reason = re.sub(
            r"\w+://[^\s\"']*", lambda url: re.sub(r"(?<=//).*@|\?.*", "", url[0]), text
        )
        reason = brief(re.sub(r"^[A-Z_]+: ", "", reason.split(" [")[0]), 500)
        if location.host and text.startswith(_REFUSALS):
            raise Refused(
                f"Cannot read {location}: access is denied ({reason}). Check the address and your "
                f"credentials. A job that outlives its shell needs a signed URL in {VARIABLE}."
            ) from None
        if location.host and text.startswith(_OUTAGES):
            raise RunError(
                f"Cannot read {location}: the server failed or did not answer ({reason}). Check "
                "the address, or run again later."
            ) from None
        raise damaged(location, reason) from None


class RemoteTree(Tree):
    """The metadata files of a host or bucket. A node's are all fetched at once, and kept."""

    def __init__(self, location: Location) -> None:
        super().__init__(Path("/"))
        self._location, self._reads = location, dict[str, Any]()
        self.refusal: Refused | None = None
        with fetching(location):
            self._store = library().KvStore.open(store_spec(location)).result()
        for levels in range(3):
            self._ask(posixpath.join(node_of(location), *[".."] * levels))

    def _ask(self, node: str) -> None:
        for name in _DOCUMENTS:
            key = posixpath.normpath(posixpath.join(node, name))
            if key not in self._reads and not key.startswith(".."):
                self._reads[key] = self._store.read(key)

    def _bytes(self, name: str) -> bytes | None:
        self._ask(posixpath.dirname(name))
        try:
            with fetching(self._location):
                found = (read := self._reads.get(posixpath.normpath(name))) and read.result()
        except Refused as error:  # Buckets also say this of a file that does not exist.
            self.refusal = error
            return None
        return bytes(found.value) if found and found.state == "value" else None

    def children(self, node: str) -> list[str]:
        """Listing a bucket would walk through every chunk, and a web server cannot do it."""
        return []


def tree_of(location: Location) -> Tree:
    return RemoteTree(location) if location.host else Tree(Path("/"))
