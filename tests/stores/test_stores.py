"""N5, precomputed and addresses."""

import json
import os
import sys
from collections import Counter
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import zarr

import mws_cli
from mws_cli.volumes import Geometry, open_spatial
from mws_cli.volumes.formats.stores import buckets, remote, replies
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
def files(on_loopback):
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
    spec = tensorstore.KvStore.Spec(
        buckets.store_spec(locate("gs://some-bucket/a").host)
    )  # Checked, and never opened.
    assert spec.url.rstrip("/") == "gs://some-bucket"


def test_a_region_fetches_only_its_chunks(server):
    succeeds("segment", f"{server.url}/v2.zarr", "out.zarr", *GIVEN, "--roi", ":3,:10,12:")
    assert {path for _, path in server.requests if path[-1].isdigit()} == {"/v2.zarr/0.0.0.1"}


@pytest.mark.parametrize("status", [408, 429, 500, 501, 503, 507, 520, 524])
def test_a_passing_fault_is_retried(server, status):
    seen = Counter()
    server.fault = lambda request: seen.update([request.path]) or (seen[request.path] < 3) * status
    np.testing.assert_array_equal(read(f"{server.url}/v2.zarr"), VALUES)


@pytest.mark.parametrize(
    ("status", "exit_status"),
    [(429, 1), (507, 1), (524, 1), (403, 2), (401, 2), (400, 2), (410, 2), (204, 2)],
)
def test_a_lasting_fault_is_no_empty_chunk(server, status, exit_status):
    ends = ("1/1/1", "1.1", "1/1/0", "4-40_3-6", "-40_6-9")
    server.fault = lambda request: request.path.endswith(ends) * status
    for name in NAMES[:4]:
        server.requests.clear()
        outcome = mws("segment", f"{server.url}/{name}", "out.zarr", *GIVEN)
        assert outcome.status == exit_status and f"HTTP {status}" in outcome.err
        assert name in outcome.err and "corrupt" not in outcome.err
        assert not Path("out.zarr").exists() and max(Counter(server.requests).values()) < 40


def test_silence_is_retried_and_then_fails(server, monkeypatch):
    monkeypatch.setattr(replies, "SILENT_SECONDS", 0.5)
    monkeypatch.setattr(remote, "PAUSES", (0,))
    server.fault = lambda request: request.path.endswith(".zarray?key=SECRET") and "silence"
    outcome = mws("inspect", f"{server.url}/v2.zarr?key=SECRET")
    assert outcome.status == 1 and "silent for" in outcome.err and "SECRET" not in outcome.err
    assert server.requests.count(("GET", "/v2.zarr/.zarray?key=SECRET")) == 2


def test_an_answer_that_breaks_off_is_asked_for_again(server):
    seen = Counter()
    server.fault = lambda request: seen.update([request.path]) or (seen[request.path] < 3 and "cut")
    assert gives_the_labels(f"{server.url}/layer")


def test_a_server_without_ranges_or_head(server):
    server.has_ranges, server.fault = False, lambda request: (request.command == "HEAD") * 405
    assert all(gives_the_labels(f"{server.url}/{name}") for name in ("layer", "sharded.zarr"))


def test_a_shard_is_not_fetched_anew_for_each_chunk_from_a_server_without_ranges(server):
    server.has_ranges = False
    np.testing.assert_array_equal(read(f"{server.url}/sharded.zarr"), VALUES)
    assert server.requests.count(("GET", "/sharded.zarr/c/0/0/0/0")) == 1


def test_a_login_page_and_a_huge_answer_are_named(server, monkeypatch):
    Path("data/login.html").write_text("<!DOCTYPE html><p>Sign in")
    server.fault = lambda request: request.path.endswith("0.0.0.1") and "/login.html"
    assert "web page" in refused("segment", f"{server.url}/v2.zarr", "out.zarr", *GIVEN)
    server.fault = lambda request: request.path
    assert "redirects" in refused("inspect", f"{server.url}/v2.zarr")
    server.fault = lambda request: None
    monkeypatch.setattr(replies, "LARGEST_REPLY", 2000)
    assert "the limit" in refused("segment", f"{server.url}/layer", "out.zarr", *GIVEN)


def test_a_proxy_is_used(server, monkeypatch):
    monkeypatch.setenv("http_proxy", server.url)
    monkeypatch.setenv("no_proxy", "")
    np.testing.assert_array_equal(read(f"{server.url}/v2.zarr"), VALUES)
    assert ("GET", f"{server.url}/v2.zarr/.zarray") in server.requests


@pytest.mark.parametrize("name", ["a.n5/../a.n5/affs", "a.n5/affs/..", "a.n5/../layer/4_4_40"])
def test_two_dots_and_a_note_called_info(server, name):
    for folder in ("data", "data/a.n5", "data/a.n5/affs"):
        Path(folder, "info").write_text("Scanned on Monday {see the lab book}\n")
    assert gives_the_labels(f"data/{name}")
    assert name.endswith("..") or gives_the_labels(f"{server.url}/{name}")


@pytest.mark.parametrize("key", ["full/res", "../elsewhere/s0"])
def test_a_scale_may_lie_in_another_folder(server, key):
    info = Path("data/layer/info")
    info.write_text(info.read_text().replace("4_4_40", key))
    os.renames("data/layer/4_4_40", os.path.normpath(f"data/layer/{key}"))
    assert gives_the_labels("data/layer", *BLOCKS) and gives_the_labels(f"{server.url}/layer")


@pytest.mark.parametrize("name", ["a.n5/affs/1/1/1/0", "layer/4_4_40/22-34_30-40_6-9"])
def test_an_absent_chunk_is_a_warning(server, name):
    Path("data", name).unlink()
    for root in ("data", server.url):
        source = f"{root}/{'a.n5/affs' if 'n5' in name else 'layer'}"
        assert "1 of 8 chunks" in succeeds("segment", source, "out.zarr", *GIVEN).err


@pytest.mark.parametrize("ending", [".gz", ".br", ".zstd", ".xz"])
def test_a_mask_in_packed_chunks_keeps_what_it_says(server, ending):
    pack = {".gz": "gzip", ".br": "brotli", ".zstd": "zstd", ".xz": "lzma"}[ending]
    keep = (cells() % 2).astype(np.uint8)
    write_precomputed("data/mask", keep[np.newaxis], (1, *CHUNKS[1:]))
    for file in list(Path("data/mask/4_4_40").iterdir()):
        packed = getattr(imagecodecs, f"{pack}_encode")(file.read_bytes())
        file.rename(f"{file}{ending}").write_bytes(packed)
    for root in ("data", server.url):
        succeeds("segment", "data/layer", "out.zarr", *GIVEN, "--mask", f"{root}/mask")
        np.testing.assert_array_equal(read("out.zarr") > 0, keep)


def test_a_changed_remote_input_is_noticed(server):
    succeeds(
        "blocks", "plan", f"{server.url}/v2.zarr", "out.zarr", "--work", "w", *GIVEN, *BLOCKS[:4]
    )
    succeeds("blocks", "run", "w", "fragments")
    zarr.open_array("data/v2.zarr")[:] = 0.99 * VALUES
    assert "has changed" in refused("blocks", "run", "w")


def test_only_an_address_needs_the_extra(server, monkeypatch):
    for module in ("tensorstore", "urllib3"):
        monkeypatch.setitem(sys.modules, module, None)
    assert gives_the_labels("data/a.n5") and gives_the_labels("data/layer")
    assert "mws-cli[stores]" in refused("inspect", f"{server.url}/a.n5/affs")
