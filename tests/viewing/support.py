"""Small volumes, the running command, and a client that asks as the page does."""

import contextlib
import http.client
import io
import json
import os
import signal
import subprocess
import sys
import zlib
from urllib.parse import urlsplit

import numpy as np
import zarr


def noise(shape, dtype=np.uint8, low=0, high=200):
    return np.random.default_rng(0).uniform(low, high, shape).astype(dtype)


def stored(path, data, chunks="auto", **attributes):
    zarr.create_array(str(path), data=data, chunks=chunks, attributes=attributes)
    return path


@contextlib.contextmanager
def running(*arguments, stdout=subprocess.PIPE, **environment):
    """`mws view` in a process of its own, which has no screen unless it is given one."""
    inherited = {k: v for k, v in os.environ.items() if "DISPLAY" not in k and k != "BROWSER"}
    with subprocess.Popen(
        [sys.executable, "-m", "mws_cli", "view", *map(str, arguments)],
        stdout=stdout,
        stderr=subprocess.PIPE,
        text=True,
        env=inherited | environment,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def interrupted(process):
    """The status and the messages after Ctrl-C."""
    process.send_signal(signal.SIGINT)
    messages = process.communicate(timeout=60)[1]
    return process.returncode, messages


class Client:
    def __init__(self, address):
        self.address = address
        parts = urlsplit(address)
        self.port, self.token = parts.port, parts.path.split("/")[2]

    def _connected(self):
        return contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60))

    def ask(self, path, body=None):
        """The status and body. The path is sent as it stands."""
        with self._connected() as connection:
            connection.request("GET" if body is None else "POST", path, body)
            response = connection.getresponse()
            return response.status, response.read()

    def state(self):
        with self._connected() as connection:
            connection.request("GET", f"/events/{self.token}?c=test&gc=&gs=")
            lines = (line for line in connection.getresponse() if line.startswith(b"data: "))
            return next(e["s"] for line in lines if (e := json.loads(line[6:]))["k"] == "s")

    def key(self, layer=-1):
        source = self.state()["layers"][layer]["source"]
        return (source[0] if isinstance(source, list) else source)["url"].rpartition("/")[2]

    def piece(self, start, end, steps=None, layer=-1):
        """An array, or the status of a refusal."""
        numbers = (",".join(map(str, each)) for each in (steps or [1] * len(end), start, end))
        status, body = self.ask(f"/neuroglancer/npz/{self.key(layer)}/{'/'.join(numbers)}")
        return np.load(io.BytesIO(zlib.decompress(body))) if status == 200 else status

    def vertices(self, label):
        """Of an object's surface, or the status of a refusal."""
        status, body = self.ask(f"/neuroglancer/mesh/{self.key()}/{label}")
        count = int.from_bytes(body[:4], "little")
        return np.frombuffer(body, "<f4", 3 * count, 4).reshape(-1, 3) if status == 200 else status
