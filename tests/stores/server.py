"""A web server on loopback for a folder, which can be slow and can fail."""

import threading
import time
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit


class Handler(SimpleHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        self.server.requests.append((self.command, self.path))
        time.sleep(self.server.delay)
        status, headers = self.server.fault(self), {}
        file = Path(self.translate_path(urlsplit(self.path).path))
        if str(status).startswith(("/", "http")):
            status, headers = 302, {"Location": status}
        if is_cut := status == "cut":
            status, self.close_connection = None, True
        if encoding := self.server.encodings.get(file.name):
            headers["Content-Encoding"] = encoding
        headers["Content-Type"] = self.guess_type(file)
        if status == "silence":
            time.sleep(3)
            self.close_connection = True
            return
        data = file.read_bytes() if not status and file.is_file() else b""
        status = status or (200 if file.is_file() else 404)
        if status == 200 and self.server.has_ranges and (wanted := self.headers.get("Range")):
            first, last = wanted.removeprefix("bytes=").split("-")
            part = range(len(data))[int(first) if first else -int(last) :]
            part = part[: int(last) + 1 - part.start] if first and last else part
            headers["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{len(data)}"
            status, data = 206 if part else 416, data[part.start : part.stop]
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(data), "ETag": '"1"'}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(data[: len(data) // 2] if is_cut else data)

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    request_queue_size, delay, has_ranges = 128, 0, True

    def fault(self, request):
        """A status to answer with, an address to redirect to, "silence", "cut", or None."""

    def handle_error(self, *_):
        pass


@contextmanager
def serving(folder):
    with Server(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        server.requests, server.url = [], f"http://127.0.0.1:{server.server_port}"
        server.encodings = {}  # The Content-Encoding, by file name.
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
