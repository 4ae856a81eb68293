"""Requests to a web server. Only GET is used, and each hop of a redirect is signed anew."""

import base64
import os
import re
from functools import cache
from typing import Any
from urllib.parse import quote, unquote_to_bytes, urljoin, urlsplit
from urllib.request import getproxies, proxy_bypass

from mws_cli.errors import import_extra
from mws_cli.text.addresses import credentials
from mws_cli.text.wording import brief
from mws_cli.version import __version__
from mws_cli.volumes.formats.stores import replies
from mws_cli.volumes.formats.stores.compression import PACKINGS, unpack
from mws_cli.volumes.formats.stores.replies import NO_BYTES, Outage, Reply, Unusable

_MOST_REDIRECTS = 10
_SMALL_BODY = 1 << 16
_STEP = 1 << 22


def _library() -> Any:
    return import_extra("urllib3", "stores", "Reading an address")


def _basic(user: str) -> str:
    pair = unquote_to_bytes(os.fsencode(user if ":" in user else f"{user}:"))
    return f"Basic {base64.b64encode(pair).decode()}"


@cache
def _connections(proxy: str | None, _process: int) -> Any:
    """They stay open for later inputs, but a forked process must not share them."""
    trusted = os.environ.get("TENSORSTORE_CA_BUNDLE") or None  # It holds for buckets too.
    settings = {"maxsize": replies.MOST_REQUESTS, "block": True, "ca_certs": trusted}
    if not proxy:
        return _library().PoolManager(**settings)
    proxy = proxy if "://" in proxy else f"http://{proxy}"
    user = urlsplit(proxy).netloc.rpartition("@")[0]
    headers = {"Proxy-Authorization": _basic(user)} if user else {}
    return _library().ProxyManager(proxy, proxy_headers=headers, **settings)


def _request(url: str, part: slice | None) -> Any:
    parts = urlsplit(url)
    address, query = f"{parts.scheme}://{parts.netloc}{parts.path}", parts.query
    headers = {"User-Agent": f"mws/{__version__}", "Accept-Encoding": "gzip, br, zstd"}
    if part:
        last = "" if part.stop is None else max(part.stop - 1, 0)
        span = part.start if part.start < 0 else f"{part.start}-{last}"
        headers |= {"Range": f"bytes={span}", "Accept-Encoding": "identity"}
    if signed := credentials(address):
        headers |= {"Authorization": _basic(signed.user)} if signed.user else {}
        query = query or signed.query
    proxies = {} if proxy_bypass(parts.netloc) else getproxies()
    return _connections(proxies.get(parts.scheme) or proxies.get("all"), os.getpid()).urlopen(
        "GET",
        f"{address}?{query}" if query else address,
        headers=headers,
        timeout=replies.SILENT_SECONDS,
        retries=False,
        redirect=False,
        preload_content=False,
        decode_content=False,
    )


def _body(response: Any) -> bytes:
    blocks, size = list[bytes](), 0
    while size + (response.length_remaining or 0) <= replies.LARGEST_REPLY:
        if not (block := response.read(_STEP)):
            return b"".join(blocks)
        blocks.append(block)
        size += len(block)
    raise Unusable(f"it is over {replies.LARGEST_REPLY >> 30} GiB, the limit for one request")


def _reply(response: Any, part: slice | None) -> Reply:
    status, headers = response.status, response.headers
    if status not in (200, 206) or part == NO_BYTES:
        return Reply(status)
    encoding = headers.get("Content-Encoding", "").lower().removeprefix("x-")
    if status == 206:
        first = re.match(r"bytes (\d+)-", headers.get("Content-Range", ""))
        if not part:
            raise Unusable("the server sent a part of it, unasked")
        if encoding in PACKINGS or not first or part.start not in (int(first[1]), -abs(part.start)):
            return Reply(416)
        return Reply(206, _body(response))
    data = _body(response)
    if encoding in PACKINGS:
        data = unpack(encoding, data)
    elif encoding not in ("", "identity", "none", "aws-chunked", "utf-8"):
        raise Unusable(f"its Content-Encoding {brief(encoding, 20)} is not supported")
    if re.match(rb"\s*<(!doctype html|html)", data[:100], re.IGNORECASE):
        return Reply(401 if "html" in headers.get("Content-Type", "") else 200, data)  # A login.
    return Reply(200, data)


def _release(response: Any) -> None:
    """A connection can be used again only once its answer has been read."""
    if (response.length_remaining or 0) <= _SMALL_BODY and not response.chunked:
        response.drain_conn()
    response.close()
    response.release_conn()


def _reason(error: BaseException) -> str:
    """The library's own words may hold the URL."""
    cause = error.__cause__ or error.__context__
    if isinstance(cause, OSError) and cause.strerror:
        return cause.strerror
    if isinstance(error, _library().exceptions.TimeoutError):
        return f"silent for {replies.SILENT_SECONDS} s"
    return "the connection broke"


class WebServer:
    def __init__(self, host: str) -> None:
        self._host, self._errors = host, _library().exceptions

    def address(self, key: str) -> str:
        return f"{self._host}/{quote(os.fsencode(key), safe='/@:=,')}"

    def get(self, key: str, part: slice | None) -> Reply:
        url = self.address(key)
        try:
            for _ in range(_MOST_REDIRECTS):
                response = _request(url, part)
                try:
                    if not (target := response.get_redirect_location()):
                        return _reply(response, part)
                finally:
                    _release(response)
                if not re.match("https?://[^/?]", url := urljoin(url, target)):
                    break
        except self._errors.LocationValueError:
            raise Unusable("its host, port or proxy is not valid") from None
        except self._errors.HTTPError as error:
            raise Outage(_reason(error)) from None
        raise Unusable("its redirects lead to no file")
