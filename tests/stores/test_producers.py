"""Files from their real producers give one array from a disk, a web server and S3."""

import itertools
import json
import os
import shutil
import struct
import subprocess
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import zarr
from zarr import codecs

from mws_cli.errors import InputError, RunError
from mws_cli.volumes import open_volume
from mws_cli.volumes.formats.zarr import presence
from tests.helpers import read
from tests.stores.server import serving
from tests.stores.support import bucket_of, s3_at, tensorstore, upload, write_n5

pytestmark = pytest.mark.filterwarnings("ignore")

# The chunks are cut at two ends, and the one of zeros is not written.
CHUNKS = (4, 6, 8)
VALUES = np.random.default_rng(0).integers(1, 250, (4, 10, 12)).astype(np.uint16)
VALUES[:, 6:, :8] = 0
STORED = np.array([[[True, True], [False, True]]])
SHARDINGS = {
    "one": {"hash": "identity", "preshift_bits": 0, "minishard_bits": 0, "shard_bits": 0},
    "many": {"hash": "identity", "preshift_bits": 1, "minishard_bits": 0, "shard_bits": 5},
    "hashed": {"hash": "murmurhash3_x86_128", "preshift_bits": 0, "minishard_bits": 2}
    | {"shard_bits": 1, "data_encoding": "gzip", "minishard_index_encoding": "gzip"},
}
for sharding in SHARDINGS.values():
    sharding["@type"] = "neuroglancer_uint64_sharded_v1"


class Places:
    """A new folder, and the same over HTTP and in S3. Our server is both, being far quicker."""

    def __init__(self, root, server, name):
        self.root, self.server, self.name, self.folder = root, server, name, root / name
        self.folder.mkdir()

    def of(self, name):
        return [
            f"{root}/{self.name}/{name}"
            for root in (self.root, f"{self.server.url}/data", "s3://data")
        ]

    def agree(self, name, values=VALUES, stored=STORED):
        for source in self.of(name):
            with open_volume(source) as volume:
                assert volume.dtype == values.dtype, source
                np.testing.assert_array_equal(volume.read(), values, source)
                part = np.s_[3:, 5:, 7:9]
                box = (slice(None),) * (values.ndim - 3) + part
                np.testing.assert_array_equal(volume.read(box), values[box], source)
                np.testing.assert_array_equal(volume.stored_chunks().squeeze(), stored.squeeze())
        with open_volume(self.folder / name) as volume, pytest.MonkeyPatch.context() as patch:
            patch.setattr(presence, "_MOST_LOOKED_UP", 0)
            np.testing.assert_array_equal(volume.stored_chunks().squeeze(), stored.squeeze())

    def refuse(self, name, message, is_damaged=False):
        for source in self.of(name):
            with pytest.raises(InputError, match=message) as caught:
                read(source)
            assert ("corrupt" in str(caught.value)) == is_damaged, caught.value


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    root = tmp_path_factory.mktemp("served")
    (root / "data").mkdir()
    with serving(root) as server, s3_at(server.url):
        yield root / "data", server, itertools.count()


@pytest.fixture
def places(servers):
    root, server, counter = servers
    server.encodings.clear()
    server.fault = lambda request: None
    return Places(root, server, f"case-{next(counter)}")


def edit(file, change):
    document = json.loads(file.read_text())
    change(document)
    file.write_text(json.dumps(document))


def test_zarr_2(places):
    if "MWS_GUNPOWDER_PYTHON" not in os.environ:
        pytest.skip("Zarr 2 is absent: set MWS_GUNPOWDER_PYTHON to a Python that has it")
    np.save("values.npy", VALUES)
    script = Path(__file__).with_name("zarr2_writer.py")
    command = [os.environ["MWS_GUNPOWDER_PYTHON"], script, "values.npy", places.folder]
    subprocess.run(command, check=True)
    for file in places.folder.glob("nested*/.zarray"):  # As before 2.8.
        edit(file, lambda document: document.pop("dimension_separator"))
    names = sorted(folder.name for folder in places.folder.iterdir())
    assert len(names) == 23
    for name in names:
        places.agree(f"{name}/a" if name.endswith(".n5") else name)


ZARR_3 = {
    "none": {"compressors": None},
    "zstd": {"compressors": codecs.ZstdCodec(checksum=True)},
    "blosc": {"compressors": codecs.BloscCodec()},
    "checked": {"compressors": [codecs.GzipCodec(), codecs.Crc32cCodec()]},
    "numcodecs": {"compressors": {"name": "numcodecs.lzma", "configuration": {}}},
    "transposed": {"filters": codecs.TransposeCodec(order=(2, 0, 1))},
    "big": {"serializer": codecs.BytesCodec(endian="big")},
    "dotted": {"chunk_key_encoding": {"name": "default", "separator": "."}},
    "old keys": {"chunk_key_encoding": {"name": "v2", "separator": "/"}},
    "sharded": {"shards": (4, 12, 8)},
    "index first": {"shards": {"shape": (4, 6, 16), "index_location": "start"}},
    "v2": {"zarr_format": 2, "compressors": {"id": "zstd", "checksum": False}},
}


@pytest.mark.parametrize("name", ZARR_3)
def test_zarr_3(places, name):
    zarr.create_array(places.folder / name, data=VALUES, chunks=CHUNKS, **ZARR_3[name])
    places.agree(name)
    with open_volume(shutil.make_archive("a", "zip", places.folder / name)) as zipped:
        np.testing.assert_array_equal(zipped.read(), VALUES)
        np.testing.assert_array_equal(zipped.stored_chunks(), STORED)


@pytest.mark.parametrize("order", "CF")
def test_nested_chunks_that_the_metadata_does_not_mention(places, order):
    nested = {"chunk_key_encoding": {"name": "v2", "separator": "/"}, "order": order}
    zarr.create_array(places.folder / "a", data=VALUES, chunks=CHUNKS, zarr_format=2, **nested)
    edit(places.folder / "a/.zarray", lambda document: document.pop("dimension_separator"))
    places.agree("a")


def with_tensorstore(folder, driver, values, chunks, **spec):
    layout = tensorstore.ChunkLayout(read_chunk_shape=chunks)
    spec |= {"driver": driver, "kvstore": f"file://{folder}"}
    settings = {"dtype": values.dtype, "shape": values.shape, "chunk_layout": layout}
    array = tensorstore.open(spec, create=True, **settings).result()
    array.write(values).result()
    return array


BLOSC = {"cname": "lz4", "clevel": 5, "shuffle": 1}


@pytest.mark.parametrize("compressor", ["blosc", "zlib", "bz2", "zstd"])
def test_zarr_2_by_tensorstore(places, compressor):
    metadata = {"compressor": {"id": compressor}, "fill_value": 0, "dtype": "<u2"}
    with_tensorstore(places.folder / "a", "zarr", VALUES, CHUNKS, metadata=metadata)
    places.agree("a")


@pytest.mark.parametrize("codec", ["blosc", "gzip", "zstd", "crc32c"])
@pytest.mark.parametrize("is_sharded", [False, True])
def test_zarr_3_by_tensorstore(places, codec, is_sharded):
    metadata = {"codecs": [{"name": "bytes"}, {"name": codec}]}
    if is_sharded:
        inner = metadata | {"chunk_shape": CHUNKS}
        metadata = {
            "codecs": [{"name": "sharding_indexed", "configuration": inner}],
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [4, 12, 16]}},
        }
    with_tensorstore(places.folder / "a", "zarr3", VALUES, CHUNKS, metadata=metadata)
    places.agree("a")


@pytest.mark.parametrize("kind", ["raw", "gzip", "zlib", "bzip2", "xz", "zstd", "blosc"])
def test_n5_by_tensorstore(places, kind):
    special = {"zlib": {"type": "gzip", "useZlib": True}, "blosc": BLOSC}
    write_n5(places.folder / "a.n5", VALUES, CHUNKS, {"type": kind} | special.get(kind, {}))
    (places.folder / "a.n5/0/1/0").unlink(missing_ok=True)
    places.agree("a.n5")


@pytest.mark.parametrize("name", ["a.n5", "a.zarr"])
def test_z5py(places, name):
    z5py = pytest.importorskip("z5py")
    file = z5py.File(str(places.folder / name), "w")
    for kind in z5py.Dataset.compressors_n5 if "n5" in name else z5py.Dataset.compressors_zarr:
        file.create_dataset(kind, data=VALUES, chunks=CHUNKS, compression=kind)
        places.agree(f"{name}/{kind}")


def test_n5_in_the_forms_of_java(places):
    """No Java runs here, so these follow the description of lz4-java's stream."""
    write_n5(places.folder / "a.n5", VALUES, CHUNKS, {"type": "raw"})
    (places.folder / "a.n5/0/1/0").unlink(missing_ok=True)
    for file in places.folder.glob("a.n5/*/*/*"):
        data = file.read_bytes()
        first, rest = data[16:80], data[80:]
        blocks = [
            (0x20, imagecodecs.lz4_encode(first), first),
            (0x10, rest, rest),
            (0x10, b"", b""),
        ]
        stream = (
            b"LZ4Block" + struct.pack("<BIII", m, len(p), len(f), 0) + p for m, p, f in blocks
        )
        file.write_bytes(data[:16] + b"".join(stream))
    attributes = places.folder / "a.n5/attributes.json"
    edit(attributes, lambda found: found.update(compressionType=found.pop("compression") and "lz4"))
    places.agree("a.n5")


ENCODINGS = [
    ("raw", "f4", 7),
    ("png", "u2", 1),
    ("png", "u1", 3),
    ("jpeg", "u1", 1),
    ("jpeg", "u1", 3),
    ("compressed_segmentation", "u4", 2),
    ("compressed_segmentation", "u8", 1),
]


def in_channels(dtype, channels):
    return np.stack([np.roll(VALUES, shift, 0) for shift in range(channels)]).astype(dtype)


@pytest.mark.parametrize(
    ("encoding", "dtype", "channels", "sharding"),
    [(*row, None) for row in ENCODINGS] + [(*ENCODINGS[0], name) for name in SHARDINGS],
)
def test_precomputed_by_tensorstore(places, encoding, dtype, channels, sharding):
    values = in_channels(dtype, channels)
    scale = {"encoding": encoding, "sharding": SHARDINGS.get(sharding), "key": "s"}
    folder, chunks = places.folder / "a", (*CHUNKS[::-1], channels)
    theirs = with_tensorstore(
        folder, "neuroglancer_precomputed", values.T, chunks, scale_metadata=scale
    )
    places.agree("a", theirs.read().result().T if encoding == "jpeg" else values)


def test_shards_of_a_grid_with_unequal_sides(places):
    values = np.arange(1, 1 + 3 * 9 * 17, dtype=np.uint16).reshape(1, 3, 9, 17)
    scale = {"sharding": SHARDINGS["hashed"]}
    driver = "neuroglancer_precomputed"
    with_tensorstore(places.folder / "a", driver, values.T, (1,) * 4, scale_metadata=scale)
    np.testing.assert_array_equal(read(places.folder / "a"), values)


def with_cloudvolume(folder, values, encoding="raw", sharding=None, **settings):
    layers = pytest.importorskip("cloudvolume").CloudVolume
    corner, size = [-8, 20, 3], values.shape[:0:-1]
    info = layers.create_new_info(
        len(values), "image", values.dtype.name, encoding, [4, 4, 40], corner, size,
        chunk_size=CHUNKS[::-1],
    )  # fmt: skip
    info["scales"][0] |= {"sharding": sharding} if sharding else {}
    settings |= {"delete_black_uploads": True, "fill_missing": True, "progress": False}
    layer = layers(f"file://{folder}", info=info, **settings)
    layer.commit_info()
    layer[layer.bounds] = values.T
    return layer


@pytest.mark.parametrize("compress", [None, False, "gzip", "br", "zstd", "xz", "bz2"])
def test_the_compressions_of_cloudvolume(places, compress):
    values = in_channels("f4", 3)
    with_cloudvolume(places.folder / "a", values, compress=compress)
    places.agree("a", values)


@pytest.mark.parametrize(
    ("encoding", "dtype", "channels"),
    [("png", "u1", 1), *ENCODINGS[2:5], ENCODINGS[6], ("jxl", "u1", 1), ("jxl", "u1", 3)],
)
def test_the_encodings_of_cloudvolume(places, encoding, dtype, channels):
    """The lossy ones are compared with what was written: CloudVolume misreads its own colour."""
    if encoding == "png":
        pytest.importorskip("pyspng")
    values = in_channels(dtype, channels)
    if encoding not in ("jpeg", "jxl"):
        with_cloudvolume(places.folder / "a", values, encoding)
        return places.agree("a", values)
    ramps = np.tensordot([60, 1, 2, 5], np.indices(values.shape), 1)
    with_cloudvolume(places.folder / "a", (ramps * (values > 0)).astype(dtype), encoding)
    places.agree("a", found := read(places.folder / "a"))
    assert np.abs(found - ramps * (values > 0)).mean() < 2


def test_the_shards_of_cloudvolume(places):
    sharding = SHARDINGS["one"] | {"preshift_bits": 2, "data_encoding": "gzip"}
    with_cloudvolume(places.folder / "a", in_channels("u1", 3), sharding=sharding)
    places.agree("a", in_channels("u1", 3))


def test_chunks_with_a_content_encoding(places):
    with bucket_of(places.folder):
        for encoding, keeps_ending in itertools.product(["gzip", "br", "zstd", "xz"], [0, 1]):
            name = f"{encoding}{keeps_ending}"
            with_cloudvolume(places.folder / name, VALUES[np.newaxis], compress=encoding)
            upload(places.folder, name, "info")
            for file in list(places.folder.glob(f"{name}/4_4_40/*")):
                file = file if keeps_ending else file.rename(file.with_suffix(""))
                places.server.encodings[file.name] = encoding
            upload(places.folder, f"{name}/4_4_40", ContentEncoding=encoding)
            np.testing.assert_array_equal(read(places.of(name)[1])[0], VALUES)
            places.server.encodings.clear()
            if encoding == "xz":
                with pytest.raises(InputError, match="Encoding is not supported in a bucket"):
                    read(f"s3://data/{name}")
            else:
                np.testing.assert_array_equal(read(f"s3://data/{name}")[0], VALUES)


def test_a_layer_that_was_written_twice_is_refused_if_the_files_differ(places):
    for name, second in (("same", VALUES), ("other", VALUES * 2)):
        with_cloudvolume(places.folder / name, VALUES[np.newaxis], compress=False)
        with_cloudvolume(places.folder / name, second[np.newaxis], compress="gzip")
    places.agree("same", VALUES[np.newaxis])
    places.refuse("other", "written twice")


def write_each(folder):
    """The name of each array, with that of its metadata."""
    zarr.create_array(folder / "v2", data=VALUES, chunks=CHUNKS, zarr_format=2)
    zarr.create_array(folder / "v3", data=VALUES, chunks=CHUNKS, shards=(4, 12, 8))
    write_n5(folder / "n5", VALUES, CHUNKS, {"type": "blosc"} | BLOSC)
    values, driver = in_channels("u1", 1).T, "neuroglancer_precomputed"
    for name, scale in {
        "raw": {},
        "jpeg": {"encoding": "jpeg"},
        "shards": {"sharding": SHARDINGS["one"]},
    }.items():
        with_tensorstore(folder / name, driver, values, (8, 6, 4, 1), scale_metadata=scale)
    layers = dict.fromkeys(("raw", "jpeg", "shards"), "info")
    return {"v2": ".zarray", "v3": "zarr.json", "n5": "attributes.json"} | layers


@pytest.mark.parametrize("left", [0, 0.9])
def test_a_truncated_chunk_is_corrupt_and_named(places, left):
    for name, document in write_each(places.folder).items():
        files = (f for f in (places.folder / name).rglob("*") if f.is_file() and f.name != document)
        file = min(f for f in files if f.name != ".zattrs")
        os.truncate(file, int(left * file.stat().st_size))
        places.refuse(name, f"the chunk .*{file.name}", is_damaged=True)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("v2", "zstd", "novel"),
        ("v2", "zstd", "pickle"),
        ("v3", "zstd", "novel"),
        ("v3", "uint16", "novel"),
        ("v3", "regular", "novel"),
        ("n5", "blosc", "jpeg"),
        ("n5", "uint16", "string"),
        *(("raw", "raw", new) for new in ("crackle", "compresso", "fpzip", "kempressed", "zfpc")),
        ("shards", "identity", "novel"),
    ],
)
def test_what_is_not_supported_is_named_as_that(places, name, old, new):
    file = places.folder / name / write_each(places.folder)[name]
    file.write_text(file.read_text().replace(old, new))
    places.refuse(name, f"(?s){new}.*not supported|not supported.*{new}")


def test_a_huge_chunk_is_refused_unread(places):
    write_n5(places.folder / "a.n5", VALUES, CHUNKS, dimensions=[2048] * 3, blockSize=[2048] * 3)
    places.refuse("a.n5", "over 2 GiB")


@pytest.mark.parametrize(
    ("status", "error"), [(520, RunError), (410, InputError), (400, InputError)]
)
def test_a_status_means_the_same_from_a_bucket(places, status, error):
    zarr.create_array(places.folder / "a", data=VALUES, chunks=CHUNKS)
    places.server.fault = lambda request: request.path.endswith("c/0/0/1") * status
    places.server.requests.clear()
    with pytest.raises(error, match=f"c/0/0/1: .*HTTP {status}"):
        read(places.of("a")[2])
    tries = sum(path.endswith("c/0/0/1") for _, path in places.server.requests)
    assert tries == (6 if status > 500 else 1)
