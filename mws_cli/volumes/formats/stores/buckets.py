"""Requests to S3 and Google Cloud Storage, through TensorStore, which finds their credentials."""

import os
import re
from collections.abc import Callable
from typing import Any

from mws_cli.errors import InputError, import_extra
from mws_cli.text.wording import brief
from mws_cli.volumes.formats.stores import replies
from mws_cli.volumes.formats.stores.replies import Outage, Reply, Unusable

_STATUSES = {
    "PERMISSION_DENIED": 403,
    "UNAUTHENTICATED": 401,
    "OUT_OF_RANGE": 416,
    "FAILED_PRECONDITION: Requested byte range": 416,
}


def store_spec(host: str) -> dict[str, Any]:
    """TensorStore's description of a bucket. Retries are left to the caller."""
    scheme, _, bucket = host.partition("://")
    driver = {"gs": "gcs", "s3": "s3"}[scheme]
    context: dict[str, Any] = {
        f"{driver}_request_retries": {"max_retries": 1, "initial_delay": "0"}
    }
    spec = {"driver": driver, "bucket": bucket, "context": context}
    if driver == "gcs":
        return spec
    if os.environ.get("AWS_ACCESS_KEY_ID"):  # The full search is noisy.
        context["aws_credentials"] = {"type": "environment"}
    settings = {
        "use_conditional_write": True,  # Otherwise it looks first and writes then, except on AWS.
        "endpoint": os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL"),
        "aws_region": os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"),
    }
    return spec | {name: value for name, value in settings.items() if value}


def _reason(error: Exception) -> str:
    """TensorStore's words without any URL, since an endpoint may hold a password."""
    text = re.sub(r"\w+://\S*", "...", str(error).split(" [")[0])
    return brief(re.sub(r"[A-Z_]+: |All \d+ retry attempts failed: ", "", text), 300)


class Bucket:
    def __init__(self, host: str) -> None:
        # Without these, a connection that falls silent is waited for forever.
        os.environ.setdefault(
            "TENSORSTORE_CURL_LOW_SPEED_TIME_SECONDS", f"{replies.SILENT_SECONDS}"
        )
        os.environ.setdefault("TENSORSTORE_CURL_LOW_SPEED_LIMIT_BYTES", "1")
        library = import_extra("tensorstore", "stores", "A bucket")
        try:
            self._host, self._store = host, library.KvStore.open(store_spec(host)).result()
        except ValueError as error:
            raise InputError(f"Cannot open {host}: {_reason(error)}. Check the address.") from None

    def address(self, key: str) -> str:
        return f"{self._host}/{key}"

    def get(self, key: str, part: slice | None) -> Reply:
        def request() -> Reply:
            found = self._store.read(key, byte_range=part).result()
            status = 404 if found.state != "value" else 206 if part else 200
            return Reply(status, found.value, found.stamp.generation)

        return self._reply(request)

    def put(self, key: str, data: bytes | None, generation: bytes | None = None) -> Reply:
        """None deletes. The status is 412 if the file is no longer of that generation."""

        def request() -> Reply:
            done = self._store.write(key, data, if_equal=generation).result()
            return Reply(200 if done.generation else 412)

        return self._reply(request)

    def list(self, prefix: str) -> Reply:
        def request() -> Reply:
            names = (self._store / prefix).list().result()
            return Reply(200, names=tuple(name.decode(errors="replace") for name in names))

        return self._reply(request)

    def _reply(self, request: Callable[[], Reply]) -> Reply:
        try:
            return request()
        except (ValueError, RuntimeError, TimeoutError) as error:
            text = str(error)
            statuses = [int(code) for code in re.findall(r"http_response_code='([345]..)'", text)]
            statuses += [status for start, status in _STATUSES.items() if text.startswith(start)]
            if statuses:
                return Reply(statuses[0])
            if "curl_code='61'" in text:
                raise Unusable(
                    "its Content-Encoding is not supported in a bucket, where only gzip, br and "
                    "zstd are. It is at the bucket's https:// address"
                ) from None
            raise Outage(_reason(error)) from None
