"""What the server gives, and what it does not."""

import json
from pathlib import Path

import numpy as np
import pytest
import zarr

from mws_cli.volumes import Layout, View, check_output, write_volume
from tests.helpers import cells
from tests.viewing.support import noise, stored

LABELS = cells((6, 40, 48))


@pytest.fixture
def reads(monkeypatch):
    """The name and size of each read."""
    seen, read = [], View._read

    def counting(view, box):
        seen.append((view.name, (block := read(view, box)).size))
        return block

    monkeypatch.setattr(View, "_read", counting)
    return seen


@pytest.mark.parametrize("name", ["a.tif", "a.npy", "a.zarr", "a.ome.zarr", "a.h5/ids"])
def test_ids_arrive_exactly_from_each_format(serve, name):
    ids = LABELS.astype("u8") + 2**63
    write_volume(check_output(name), ids, Layout(ids.shape, ids.dtype))
    piece = serve(name).piece([2, 3, 4], [3, 40, 30])
    assert piece.dtype == ids.dtype and (piece == ids[2:3, 3:, 4:30]).all()


@pytest.mark.parametrize(
    ("kind", "is_labels", "served"),
    [
        ("?", True, "u1"),
        (">u2", True, "u2"),
        ("i8", True, "u8"),
        ("f4", True, "u8"),
        (">i2", False, "i2"),
        ("f2", False, "f4"),
        ("f8", False, "f4"),
        ("i8", False, "f4"),
    ],
)
def test_each_type_becomes_one_that_the_page_draws(serve, kind, is_labels, served):
    np.save("a.npy", data := (LABELS[0] - 1).astype(kind))
    piece = serve("a.npy", is_labels=is_labels).piece([0, 0], data.shape)
    assert piece.dtype == served and (piece == data).all()


def test_a_petavoxel_opens_on_a_sample_and_reads_what_is_asked(serve, reads):
    for name, kind in (("raw.zarr", "u1"), ("ids.zarr", "u8")):
        array = zarr.create_array(name, shape=(10**5,) * 3, chunks=(4, 128, 128), dtype=kind)
        array[70_000, 80_000, 90_000] = 77
    client = serve("raw.zarr", "ids.zarr")
    state = client.state()
    assert sum(size for _, size in reads) < 10**6
    assert state["layout"] == "xy" and state["crossSectionScale"] == 1
    reads.clear()
    assert client.piece([70_000, 80_000, 90_000], [70_001, 80_512, 90_512]).sum() == 77
    assert client.vertices(77) == 404
    assert client.piece([0, 0, 0], [1, 512, 512], [1, 8, 8]) == 400
    assert client.piece([0, 0, 0], [10**5] * 3) == 400
    assert reads == [("ids.zarr", 512 * 512)]


def test_zooming_out_reads_the_stored_levels(serve, reads):
    write_volume(check_output("a.ome.zarr"), LABELS, Layout(LABELS.shape, "u4", levels=3))
    client, coarse = serve("a.ome.zarr"), zarr.open_array("a.ome.zarr/2")[:]
    reads.clear()
    assert (client.piece([3, 0, 0], [4, 10, 12], [1, 4, 4]) == coarse[3]).all()
    assert (client.piece([0, 21, 0], [2, 22, 12], [4, 1, 4]) == coarse[[2, 5], 5:6]).all()
    assert reads and all(name.endswith("a.ome.zarr/2") for name, _ in reads)


@pytest.mark.parametrize("most", [10**6, 4000])
def test_a_surface_lies_around_its_object(serve, monkeypatch, most):
    monkeypatch.setattr("mws_cli.viewing.meshes.MOST_VOXELS", most)  # Or only level 1 is so small.
    monkeypatch.setattr("mws_cli.viewing.meshes._TOLERANCE", -1)
    ids = np.zeros((6, 40, 48), "i8")
    ids[0:4, 10:30, 20:48] = 2**40
    for level, step in enumerate((1, 2)):
        size = [40, 4 * step, 8 * step]
        stored(f"a.zarr/s{level}", ids[:, ::step, ::step], voxel_size=size, units="nm")
    client = serve("a.zarr/s0")
    voxels = client.vertices(2**40) / [40e-9, 4e-9, 8e-9]
    assert np.allclose([voxels.min(0), voxels.max(0)], [[0, 10, 20], [4, 30, 48]], atol=1e-3)
    assert client.vertices(5) == 404


def test_a_damaged_chunk_is_told_once_and_the_rest_is_shown(serve, said):
    stored("a.zarr", LABELS, chunks=(1, 40, 48))
    Path("a.zarr/c/4/0/0").write_bytes(b"cut")
    client = serve("a.zarr")
    assert [client.piece([4, 0, 0], [5, 40, 48]) for _ in range(2)] == [400, 400]
    assert len(said) == 1 and "a.zarr/c/4/0/0" in said[0]
    assert (client.piece([3, 0, 0], [4, 40, 48]) == LABELS[3]).all()


def test_nothing_is_served_without_the_token(serve):
    client = serve(stored("a.zarr", LABELS))
    key, token = client.key(), client.token
    paths = [f"/v/{token}/", f"/neuroglancer/info/{key}", f"/neuroglancer/mesh/{key}/1"]
    paths.append(f"/neuroglancer/npz/{key}/1,1,1/0,0,0/1,8,8")
    assert [client.ask(path)[0] for path in paths] == [200] * 4 and len(token) >= 32
    for path in ("/", "/v/", f"/events/{token}?c=a&gc=&gs=", *paths):
        for wrong in ("", "0" * len(token), token[:-1]):
            status, body = client.ask(path.replace(token, wrong))
            assert status == 404 and token.encode() not in body
    assert client.ask("/state/wrong", "{}")[0] == 404


def test_the_token_opens_no_other_file(serve, tmp_path):
    for name in ("secret.txt", "secret.js", "secret.html"):
        Path(name).write_text("private")
    stored("group.zarr/other", noise((9, 9)))
    client = serve(stored("group.zarr/ids", LABELS))
    names = ["secret.js", "secret.txt", "secret.html", "group.zarr/other/zarr.json"]
    names += [f"{up * 20}{tmp_path}/secret.js" for up in ("", "../", "%2e%2e%2f", "..%5c")]
    names += ["a/" + names[5], "../other", "zarr.json"]
    starts = ["", f"/v/{client.token}", f"/neuroglancer/info/{client.key()}"]
    for path in (f"{start}/{name}" for start in starts for name in names):
        status, body = client.ask(path)
        assert status == 404 and b"private" not in body, path
    assert client.ask(f"/neuroglancer/info/{client.token}.other")[0] == 404


def test_it_lends_no_credentials(serve):
    client = serve(stored("a.zarr", LABELS))
    assert client.ask(f"/credentials/{client.token}", json.dumps({"key": "none"}))[0] == 403


def test_it_listens_on_loopback_only(serve):
    client = serve(stored("a.zarr", LABELS))
    from neuroglancer.server import global_server

    sockets = global_server.http_server._sockets.values()
    assert [each.getsockname() for each in sockets] == [("127.0.0.1", client.port)]
