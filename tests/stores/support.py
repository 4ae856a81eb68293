"""N5 and precomputed as TensorStore writes them, and an S3 server on loopback."""

import json
import logging
import os
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest import mock

import pytest

tensorstore = pytest.importorskip("tensorstore")


def _write(path, values, chunks, spec):
    store = {"driver": "file", "path": str(Path(path).absolute())}
    layout = tensorstore.ChunkLayout(chunk_shape=chunks[::-1])
    settings = {"dtype": values.dtype, "shape": values.shape[::-1], "chunk_layout": layout}
    if "scale_metadata" in spec:
        corner = [10, 20, 3, 0]
        settings["domain"] = tensorstore.IndexDomain(
            inclusive_min=corner, shape=settings.pop("shape")
        )
    array = tensorstore.open(spec | {"kvstore": store}, create=True, **settings).result()
    array.write(values.T).result()


def write_n5(path, values, chunks, compression=None, **metadata):
    _write(
        path,
        values,
        chunks,
        {"driver": "n5", "metadata": {"compression": compression or {"type": "gzip"}}},
    )
    file = Path(path, "attributes.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | metadata))


def write_precomputed(path, values, chunks):
    scale = {"resolution": [4, 4, 40], "encoding": "raw"}
    _write(path, values, chunks, {"driver": "neuroglancer_precomputed", "scale_metadata": scale})


@cache
def _client(endpoint):
    import boto3

    return boto3.Session().client("s3", endpoint_url=endpoint)


def upload(folder, inner, pattern="*", **headers):
    """Copy files to the bucket of `bucket_of`."""
    for file in filter(Path.is_file, Path(folder, inner).rglob(pattern)):
        _client(os.environ["AWS_ENDPOINT_URL"]).put_object(
            Bucket="data", Key=str(file.relative_to(folder)), Body=file.read_bytes(), **headers
        )


def download(address, folder):
    """Copy the files below an address in that bucket to a folder, without mws."""
    client, prefix = _client(os.environ["AWS_ENDPOINT_URL"]), address.split("/", 3)[3] + "/"
    for entry in client.list_objects_v2(Bucket="data", Prefix=prefix).get("Contents", ()):
        file = Path(folder, entry["Key"].removeprefix(prefix))
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(client.get_object(Bucket="data", Key=entry["Key"])["Body"].read())
    return Path(folder)


def s3_at(endpoint):
    """An environment in which no client asks anything but this endpoint."""
    settings = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    settings |= {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "no_proxy": "127.0.0.1",
    }
    return mock.patch.dict(os.environ, settings, clear=True)


@contextmanager
def bucket_of(folder, inner=""):
    """A folder's files as s3://data, in moto's server."""
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    try:
        with s3_at(endpoint):
            _client(endpoint).create_bucket(Bucket="data")
            upload(folder, inner)
            yield "s3://data"
    finally:
        server.stop()
