"""`mws cluster`."""

import gzip
import json

import numpy as np
import pytest

from tests.helpers import refused, succeeds

TRIANGLE = "u,v,weight\n10,20,0.5\n20,30,0.4\n10,30,-0.9\n"
LABELS = "node,label\n10,1\n20,1\n30,2\n"


@pytest.fixture(autouse=True)
def edges(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "edges.csv").write_text(TRIANGLE)


def test_labels_active_set_and_report(tmp_path):
    done = succeeds("cluster", "edges.csv", "out.csv", "--active-set", "a.tsv", "--report", "-")
    assert (tmp_path / "out.csv").read_text() == LABELS
    assert (tmp_path / "a.tsv").read_text() == "u\tv\tweight\n10\t20\t0.5\n10\t30\t-0.9\n"
    assert json.loads(done.out).items() >= {"nodes": 3, "edges": 3, "clusters": 2}.items()


def test_numpy_and_compressed_files(tmp_path):
    u, v, weights = [10, 20, 10], [20, 30, 30], [0.5, 0.4, -0.9]
    np.savez("a.npz", edges=np.transpose([u, v]), weights=weights)
    np.savez_compressed("b.npz", u=np.uint64(u), v=np.int32(v), weight=weights)
    np.save("c.npy", np.transpose([u, v, weights]))
    (tmp_path / "d.csv.gz").write_bytes(gzip.compress(TRIANGLE.encode()))
    for name in ("a.npz", "b.npz", "c.npy", "d.csv.gz"):
        assert succeeds("cluster", name, "-").out == LABELS
    succeeds("cluster", "edges.csv", "out.NPZ")
    assert {k: a.tolist() for k, a in np.load("out.NPZ").items()} == {
        "node": [10, 20, 30],
        "label": [1, 1, 2],
    }


def test_a_proofreaders_pairs(tmp_path):
    (tmp_path / "must.csv").write_text("20,30\n")
    (tmp_path / "cannot.csv").write_text("u;v\n30;20\n")
    arguments = "cluster", "edges.csv", "-", "--must-link", "must.csv"
    assert succeeds(*arguments).out == "node,label\n10,1\n20,2\n30,2\n"
    assert "30 - 20" in refused(*arguments, "--cannot-link", "cannot.csv")


def test_refusals_lose_nothing(tmp_path):
    (tmp_path / "old.csv").write_text("old")
    (tmp_path / "cut.npz").write_bytes(b"PK\x03\x04 and no more")
    np.savez("other.npz", things=[1])
    assert "--overwrite" in refused("cluster", "edges.csv", "old.csv")
    assert "an input" in refused("cluster", "edges.csv", "edges.csv", "--overwrite")
    assert ".npz" in refused("cluster", "edges.csv", "out.tif")
    assert "--active-set" in refused("cluster", "edges.csv", "-", "--connect-all")
    assert "absent.csv" in refused("cluster", "absent.csv", "old.csv", "--overwrite")
    assert "cut.npz is damaged" in refused("cluster", "cut.npz", "-")
    assert "things" in refused("cluster", "other.npz", "-")
    assert (tmp_path / "old.csv").read_text() == "old"
    assert (tmp_path / "edges.csv").read_text() == TRIANGLE
