"""Addresses of remote data. Their credentials move to the environment as soon as they are seen,
so no message, report or plan can hold them, and worker processes and submitted jobs have them."""

import os
import posixpath
import re
from urllib.parse import quote

VARIABLE = "MWS_SIGNED_URLS"

_ADDRESS = re.compile(
    r"(?:(?:precomputed|n5|zarr[23]?)://)?(?P<scheme>https?|s3|gs)://(?P<user>[^/?]*@)?"
    r"(?P<host>[^/?]+)(?P<path>[^?]*)(?P<query>\?.*)?",
    re.DOTALL,
)


def is_address(path: object) -> bool:
    return isinstance(path, str) and bool(_ADDRESS.fullmatch(path))


def split_address(address: str) -> tuple[str, str]:
    """The scheme with the host or bucket, and the path."""
    found = _ADDRESS.fullmatch(address)
    assert found
    return f"{found['scheme']}://{found['host']}", found["path"]


def without_credentials(text: str) -> str:
    """An address, or `--flag=ADDRESS`, without its user, password and query. Other text stays."""
    flag = "".join(re.findall(r"^--[a-z-]+=", text))
    if not (found := _ADDRESS.fullmatch(text[len(flag) :])):
        return text
    known, signed = (
        os.environ.get(VARIABLE, "").split(),
        re.sub(r"\s", lambda m: quote(m[0]), found[0]),
    )
    if (found["user"] or found["query"]) and signed not in known:
        os.environ[VARIABLE] = " ".join([signed, *known])
    return flag + "".join(split_address(found[0]))


def signed_root(address: str) -> str:
    """The host's URL, with the credentials that were given for the closest address on it."""
    host, path = split_address(address)
    known = filter(None, map(_ADDRESS.fullmatch, os.environ.get(VARIABLE, "").split()))
    own = [found for found in known if split_address(found[0])[0] == host]
    if not own:
        return f"{host}/"
    best = max(
        own, key=lambda found: len(posixpath.commonpath([found["path"] or "/", path or "/"]))
    )
    return f"{best['scheme']}://{best['user'] or ''}{best['host']}/{best['query'] or ''}"
