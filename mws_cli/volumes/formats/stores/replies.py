"""What a web server or a bucket answers to one request."""

from dataclasses import dataclass

SILENT_SECONDS = 30
MOST_REQUESTS = 32
LARGEST_REPLY = 4 << 30
NO_BYTES = slice(0, 0)  # The part to ask for, to learn only whether a file exists.


@dataclass(frozen=True)
class Reply:
    """An HTTP status. With 200 the data is the whole file, and with 206 the part asked for.

    A bucket's `generation` changes when the file does. `names` answer a listing.
    """

    status: int
    data: bytes = b""
    generation: bytes = b""
    names: tuple[str, ...] = ()


class Outage(Exception):
    """No whole answer came. The text holds no URL."""


class Unusable(Exception):
    """An answer came that is not the file, and would come again. The text holds no URL."""
