"""Neuroglancer's server, on loopback, with all that it would offer beyond the layers shut."""

import errno
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from threading import Lock
from typing import Any

import neuroglancer
from tornado.web import OutputTransform

from mws_cli.errors import InputError
from mws_cli.progress import Tell
from mws_cli.viewing.layers import Layer
from mws_cli.viewing.placing import place
from mws_cli.viewing.scene import scene
from mws_cli.viewing.source import Source

LOOPBACK = "127.0.0.1"
_LARGEST_REQUEST = 16 << 20  # The page sends its state, with the selected IDs.
_MOST_PROBLEMS = 5
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self' blob: data:; script-src 'self' 'unsafe-eval'; "
        "style-src 'self' 'unsafe-inline'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class _Confined(OutputTransform):
    """Has the browser ask no other host, and tell none the address."""

    def transform_first_chunk(self, status: int, headers: Any, chunk: bytes, _last: bool) -> Any:  # type: ignore[override]
        headers.update(_HEADERS)
        return status, headers, chunk


class _Problems:
    """Says each of the first few once, in the terminal and on the page."""

    def __init__(self, viewer: Any, warn: Tell) -> None:
        self._viewer, self._warn, self._lock = viewer, warn, Lock()

    def __call__(self, message: str) -> None:
        with self._lock, self._viewer.config_state.txn(overwrite=True) as config:
            said = config.status_messages
            if message not in said and len(said) < _MOST_PROBLEMS:
                said[message] = message
                self._warn(message)


@contextmanager
def serving(layers: Sequence[Layer], port: int, warn: Tell) -> Iterator[str]:
    """Serve the layers for the length of the block, and give the address with its token."""
    places = place(layers, warn)
    logging.getLogger("tornado").setLevel(logging.CRITICAL)  # Its log would hold the token.
    server = _start(port)
    try:
        server.app.add_transform(_Confined)
        server.http_server.conn_params.max_body_size = _LARGEST_REQUEST
        viewer = neuroglancer.Viewer(allow_credentials=False)  # Else it lends the user's.
        problems = _Problems(viewer, warn)
        sources = [Source(*each, problems) for each in zip(layers, places, strict=True)]
        viewer.set_state(neuroglancer.ViewerState(scene(layers, places, sources)))
        yield f"http://{LOOPBACK}:{server.port}/v/{viewer.token}/"
    finally:
        neuroglancer.stop()
        server.executor.shutdown(cancel_futures=True)


def _start(port: int) -> Any:
    neuroglancer.set_server_bind_address(LOOPBACK, port)
    try:
        neuroglancer.server.start()
    except OSError as error:
        if error.errno not in (errno.EADDRINUSE, errno.EACCES):
            raise
        raise InputError(
            f"Cannot listen on port {port}: {str(error.strerror).lower()}. Choose another --port, "
            "or leave it out for any free one."
        ) from error
    return neuroglancer.server.global_server
