"""N5, precomputed and addresses."""

import json
import shlex
import shutil
import subprocess
import sys
from collections import Counter
from http import HTTPStatus
from pathlib import Path

import numpy as np
import pytest
import zarr

import mws_cli
from mws_cli.text.addresses import VARIABLE
from mws_cli.volumes import Geometry, open_spatial
from mws_cli.volumes.formats.stores import access
from mws_cli.volumes.paths import locate
from tests.helpers import OFFSETS, affinities_of, cells, mws, read, refused, succeeds
from tests.stores.server import serving
from tests.stores.support import bucket_of, tensorstore, write_n5, write_precomputed

VALUES = affinities_of(cells(), noise=0.45)
EXPECTED = mws_cli.segment(VALUES, OFFSETS)
CHUNKS = (7, 3, 10, 12)
GIVEN = ("--offsets", json.dumps(OFFSETS), "--overwrite")
BLOCKS = ("--block-shape", "3,20,24", "--halo", "9,0,0", "--threads", 1)
NAMES = ["a.n5/affs", "layer", "v2.zarr", "v3 b.zarr", "sharded.zarr", "image.ome.zarr"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(VARIABLE, "")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setitem(access.RETRIES, "initial_delay", "1ms")
    write_n5(
        "data/a.n5/affs",
        VALUES,
        CHUNKS,
        resolution=[4, 4, 40],
        offset=[40, 80, 120],
        units=["nm"] * 3,
    )
    write_precomputed("data/layer", VALUES, CHUNKS)
    zarr.create_array("data/v2.zarr", data=VALUES, chunks=CHUNKS, zarr_format=2)
    zarr.create_array("data/v3 b.zarr", data=VALUES, chunks=CHUNKS)
    zarr.create_array("data/sharded.zarr", data=VALUES, chunks=CHUNKS, shards=(7, 6, 20, 12))
    level = {"path": "s0", "coordinateTransformations": [{"type": "scale", "scale": [1, 4, 2, 2]}]}
    scales = [{"axes": [{"name": axis} for axis in "czyx"], "datasets": [level]}]
    group = zarr.create_group("data/image.ome.zarr", attributes={"ome": {"multiscales": scales}})
    group.create_array("s0", data=VALUES, chunks=CHUNKS)


@pytest.fixture
def server():
    with serving("data") as running:
        yield running


def gives_the_labels(source, *flags):
    report = json.loads(
        succeeds("segment", source, "out.zarr", *GIVEN, *flags, "--report", "-").out
    )
    return np.array_equal(read("out.zarr"), EXPECTED) and not report["warnings"]


@pytest.mark.parametrize("name", ["a.n5", "a.n5/affs", "layer", "layer/info", "layer/4_4_40"])
def test_local_arrays_keep_their_place(name):
    assert gives_the_labels(f"data/{name}", *BLOCKS) and gives_the_labels(f"data/{name}")
    with open_spatial("out.zarr") as labels:
        assert labels.geometry == Geometry((40, 4, 4), (120, 80, 40), ("nm",) * 3)


def test_a_level_of_an_n5_pyramid_scales_its_groups_voxels():
    write_n5("p.n5/s0", cells(), (3, 10, 12))
    write_n5("p.n5/s1", cells()[:, ::2, ::2], (3, 5, 6), downsamplingFactors=[2, 2, 1])
    pixel = {"pixelResolution": {"dimensions": [4, 5, 40], "unit": "nm"}}
    Path("p.n5/attributes.json").write_text(json.dumps(pixel))
    for name, size in (("p.n5", (40, 5, 4)), ("p.n5/s1", (40, 10, 8))):
        with open_spatial(name) as level:
            assert level.geometry == Geometry(size, None, ("nm",) * 3)


@pytest.mark.parametrize("name", NAMES)
def test_over_http(server, name):
    assert gives_the_labels(f"{server.url}/{name}") and gives_the_labels(
        f"{server.url}/{name}/", *BLOCKS
    )


def test_from_s3():
    with bucket_of("data") as bucket:
        assert all(gives_the_labels(f"{bucket}/{name}") for name in NAMES)
        assert gives_the_labels(f"precomputed://{bucket}/layer", *BLOCKS)
        assert "Found no" in refused("segment", f"{bucket}/absent", "out.zarr", *GIVEN)


def test_gs_maps_to_google_cloud_storage():
    location = locate("gs://some-bucket/a/b.zarr")
    spec = tensorstore.KvStore.Spec(access.store_spec(location))  # Checked, and never opened.
    assert spec.url.rstrip("/") == "gs://some-bucket" and access.node_of(location) == "a/b.zarr"


def test_a_region_fetches_only_its_chunks(server):
    succeeds("segment", f"{server.url}/v2.zarr", "out.zarr", *GIVEN, "--roi", ":3,:10,12:")
    assert {path for _, path in server.requests if path[-1].isdigit()} == {"/v2.zarr/0.0.0.1"}


@pytest.mark.parametrize("status", [429, 500, 503])
def test_a_passing_fault_is_retried(server, status):
    seen = Counter()
    server.fault = lambda request: seen.update([request.path]) or (seen[request.path] < 3) * status
    assert gives_the_labels(f"{server.url}/v2.zarr")


@pytest.mark.parametrize(
    ("status", "exit_status"), [(429, 1), (500, 1), (503, 1), (403, 2), (401, 2)]
)
@pytest.mark.parametrize("name", NAMES[:4])
def test_a_lasting_fault_is_no_empty_chunk(server, name, status, exit_status):
    server.fault = lambda request: (
        request.path.endswith(("1/1/1", "1.1", "1/1/0", "4-40_3-6", "-40_6-9")) * status
    )
    outcome = mws("segment", f"{server.url}/{name}", "out.zarr", *GIVEN)
    assert (
        outcome.status == exit_status
        and HTTPStatus(status).phrase in outcome.err
        and name in outcome.err
    )
    assert not Path("out.zarr").exists() and max(Counter(server.requests).values()) < 40


def test_silence_is_retried_and_then_fails(server, monkeypatch):
    monkeypatch.setenv("TENSORSTORE_CURL_LOW_SPEED_TIME_SECONDS", "1")
    server.fault = lambda request: request.path.endswith(".zarray?key=SECRET") and "silence"
    code = "from mws_cli.volumes.formats.stores.access import RETRIES; RETRIES['max_retries'] = 1"
    command = [sys.executable, "-c", f"{code}; import mws_cli.__main__", "inspect"]
    done = subprocess.run(
        [*command, f"{server.url}/v2.zarr?key=SECRET"], capture_output=True, text=True, check=False
    )
    assert done.returncode == 1 and "did not answer" in done.stderr and "SECRET" not in done.stderr
    assert server.requests.count(("GET", "/v2.zarr/.zarray?key=SECRET")) == 2


@pytest.mark.parametrize("name", ["a.n5/affs/1/1/1/0", "layer/4_4_40/22-34_30-40_6-9"])
def test_an_absent_chunk_is_a_warning(server, name):
    Path("data", name).unlink()
    for root in ("data", server.url):
        source = f"{root}/{'a.n5/affs' if 'n5' in name else 'layer'}"
        assert "1 of 8 chunks" in succeeds("segment", source, "out.zarr", *GIVEN).err


def test_credentials_are_sent_but_never_kept(server, capfd, monkeypatch):
    def is_signed(request):
        return request.path.endswith("?sig=SECRET") and "Authorization" in request.headers

    server.fault = lambda request: 0 if is_signed(request) else 403
    signed = server.url.replace("//", "//me:SECRET@") + "/v2.zarr?sig=SECRET"
    runs = [
        succeeds("segment", signed, "whole.zarr", *GIVEN, "--report", "report.json"),
        succeeds("inspect", signed, *GIVEN[:2]),
        succeeds("batch", signed, "--out-dir", "many", *GIVEN, "--report", "-"),
        succeeds("blocks", "plan", signed, "out.zarr", "--work", "w", *GIVEN, *BLOCKS[:4]),
        succeeds("blocks", "submit", "w", "--scheduler", "slurm", "--tasks", 2, "--dry-run"),
        succeeds("blocks", "run", "w", "--threads", 2),
        mws("segment", signed, signed, *GIVEN),
        mws("segment", signed, "x.zarr", *GIVEN, f"--mask={signed.replace('v2', 'absent')}"),
    ]
    assert np.array_equal(read("out.zarr"), EXPECTED) and np.array_equal(
        read("many/v2.zarr"), EXPECTED
    )
    assert "writes only local files" in runs[-2].err and runs[-1].status == 2
    assert shlex.split(runs[1].out.splitlines()[-1])[2:4] == [
        f"{server.url}/v2.zarr",
        "v2-labels.tif",
    ]
    kept = [file.read_bytes() for file in Path().rglob("*") if file.is_file()]
    assert "SECRET" not in str([runs, kept, capfd.readouterr()])
    monkeypatch.setenv(VARIABLE, "")
    assert VARIABLE in refused("inspect", f"{server.url}/v2.zarr")


def test_a_changed_remote_input_is_noticed(server):
    succeeds(
        "blocks", "plan", f"{server.url}/v2.zarr", "out.zarr", "--work", "w", *GIVEN, *BLOCKS[:4]
    )
    succeeds("blocks", "run", "w", "fragments")
    zarr.open_array("data/v2.zarr")[:] = 0.99 * VALUES
    assert "has changed" in refused("blocks", "run", "w")


def test_gzipped_chunks_and_a_missing_extra_are_named(monkeypatch):
    for chunk in list(Path("data/layer/4_4_40").iterdir()):
        shutil.move(chunk, f"{chunk}.gz")
    assert "gunzip" in refused("segment", "data/layer", "out.zarr", *GIVEN)
    monkeypatch.setitem(sys.modules, "tensorstore", None)
    assert "mws-cli[stores]" in refused("segment", "data/a.n5", "out.zarr", *GIVEN)
