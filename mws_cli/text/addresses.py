"""Addresses of remote data. Their credentials move to the environment as soon as they are seen,
so no message, report or plan can hold them, and worker processes have them."""

import os
import posixpath
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from urllib.parse import quote, unquote

from mws_cli.errors import InputError
from mws_cli.text.decoding import encoding_of
from mws_cli.text.limited import read_limited

VARIABLE = "MWS_SIGNED_URLS"
FILE_VARIABLE = "MWS_SIGNED_URLS_FILE"
DOCUMENTS = ("zarr.json", ".zarray", ".zgroup", ".zattrs", "attributes.json", "info")

_LARGEST_FILE = 64 << 20
_ADDRESS = re.compile(r"((?:https?|s3|gs)://[^/?]+)([^?]*)", re.DOTALL)
# Quotes from a pasted text, fsspec's caches, and Neuroglancer's two ways to name a format.
_QUOTED = re.compile(r"""["'`<‘“](.*?)["'`>’”]?""", re.DOTALL)  # noqa: RUF001
_WRAPPING = re.compile(
    r"^(?:\w*cached?::|(?:precomputed|n5|zarr[23]?)://(?=\w+:/))+|\|[\w-]+:$", re.IGNORECASE
)
_SCHEME = re.compile(r"(?<![\w/])(https?|s3|gs):[/\\]+|([a-z][a-z0-9+]{0,15})://", re.IGNORECASE)
_HOST = r"(?:localhost|\[[0-9a-f:]+\]|[\w-]+(?:\.[\w-]+)+)(?::\d+)?"
_WITHOUT_SCHEME = re.compile(rf"[^/:]+:.*@{_HOST}/|{_HOST}/[^?]*\?[\w.-]+=", re.IGNORECASE)


@dataclass(frozen=True)
class Signed:
    """A URL in parts. `host` includes the scheme, and `user` any password."""

    host: str
    path: str
    user: str = ""
    query: str = ""

    @property
    def scope(self) -> str:
        """The address at and below which the credentials hold."""
        path = posixpath.normpath("/" + unquote(self.path).lstrip("/"))
        folder, name = posixpath.split(path)
        return self.host + (folder if name in DOCUMENTS else path).rstrip("/")

    def word(self) -> str:
        """The whole URL without white space, for the environment."""
        text = self.host.replace("//", f"//{self.user}@") + f"{self.path}?{self.query}"
        return re.sub(r"[\s\0]", lambda found: quote(found[0]), text)


def is_address(path: object) -> bool:
    """Whether this is a remote input, as `without_credentials` spells it."""
    return isinstance(path, str) and bool(_ADDRESS.fullmatch(path))


def split_address(address: str) -> tuple[str, str]:
    """The scheme with the host or bucket, and the path."""
    found = _ADDRESS.fullmatch(address)
    assert found
    return found[1], found[2]


def _parse(text: str) -> tuple[str, Signed] | None:
    """What comes before a URL, and the URL. No error may quote the text."""
    text = text.strip().strip("\ufeff\u200b")
    text = _WRAPPING.sub("", quoted[1].strip() if (quoted := _QUOTED.fullmatch(text)) else text)
    if not (scheme := _SCHEME.search(text)):
        if _WITHOUT_SCHEME.match(text) and not os.path.lexists(text.split("/")[0]):
            raise InputError("A path seems to be a URL with a secret. Put https:// before it.")
        return None
    authority, rest = re.split("(?=[/?#]|$)", text[scheme.end() :], maxsplit=1)
    user, _, host = authority.rpartition("@")
    path, _, query = rest.partition("?")
    if "@" in rest and re.search(r":[/\\]", host + path):
        raise InputError("A path holds a URL with a password inside another. Give one URL alone.")
    has_clear_end = not user and (":" not in host or re.fullmatch(_HOST, host, re.IGNORECASE))
    is_host = re.fullmatch(r"(?:\[.*\]|[^:]*)(?::\d*)?", host)
    if ("@" in path and not has_clear_end) or ("@" in query and not (path[:1] == "/" and is_host)):
        raise InputError(
            "A URL has an @ after a /, ? or #, so the end of its password is unclear. In a "
            "password write those as %2F, %3F and %23, and elsewhere write @ as %40."
        )
    before_mark, _, fragment = path.partition("#")
    path = before_mark if "=" in fragment else path  # A bare # may be part of a name.
    name = (scheme[1] or scheme[2]).lower()
    host = host.lower() if name.startswith("http") else host
    return text[: scheme.start()], Signed(f"{name}://{host}", path, user, query.split("#")[0])


def without_credentials(text: str) -> str:
    """A URL, or `--flag=URL`, without its user, password and query. Other text stays."""
    flag = "".join(re.findall(r"^--[\w-]+=", text))
    given = text[len(flag) :]
    if (os.path.lexists(given) and not is_address(given)) or not (parsed := _parse(given)):
        return text
    before, url = parsed
    if (url.user or url.query) and not before and re.match("https?:", url.host):
        others = (word for word in os.environ.get(VARIABLE, "").split() if word != url.word())
        os.environ[VARIABLE] = " ".join([url.word(), *others])
    return f"{flag}{before}{url.host}{url.path}"


def secrets_file() -> str:
    """The whole path of the user's file of signed URLs, or nothing."""
    if _parse(file := os.environ.get(FILE_VARIABLE, "")):
        raise InputError(f"{FILE_VARIABLE} must name a file. A URL itself goes in {VARIABLE}.")
    return file and os.path.abspath(os.path.expanduser(file))  # noqa: PTH100, PTH111


def _lines(file: str) -> list[str]:
    data = read_limited(file, _LARGEST_FILE, FILE_VARIABLE)
    lines = (line.strip("\x1a") for line in data.decode(encoding_of(data), "replace").splitlines())
    return [line for line in lines if not line.lstrip().startswith("#")]


@lru_cache(maxsize=2)
def _known(words: str, file: str) -> dict[str, Signed]:
    """By scope. The variable comes before the file, and in each the first URL counts."""
    parsed = filter(None, map(_parse, [*words.split(), *(_lines(file) if file else ())]))
    return {url.scope: url for _, url in reversed(list(parsed)) if url.user or url.query}


def credentials(address: str, words: str | None = None) -> Signed | None:
    """The URL that was given for an address, or else for the closest folder above it.

    `words` stands in for the variable. A placeholder of `mws batch` matches any one name.
    """
    words = os.environ.get(VARIABLE, "") if words is None else words
    known = _known(words, secrets_file())
    patterns = {
        re.sub(r"\\\{[a-z_]+\\\}", "[^/]*", re.escape(scope)): url
        for scope, url in known.items()
        if "{" in scope
    }
    parts = Signed(*split_address(address)).scope.split("/")
    for scope in ("/".join(parts[:count]) for count in range(len(parts), 2, -1)):
        matching = (url for pattern, url in patterns.items() if re.fullmatch(pattern, scope))
        if found := known.get(scope) or next(matching, None):
            return found
    return None


def needed_words(sources: Iterable[str]) -> str:
    """As much of the variable as it takes to read these inputs and their groups' metadata."""
    places = (source + "/.." * up for source in filter(is_address, sources) for up in range(3))
    pairs = ((credentials(place), credentials(place, "")) for place in places)
    return " ".join(dict.fromkeys(url.word() for url, filed in pairs if url and url != filed))
