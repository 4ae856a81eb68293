import json
import tracemalloc
from dataclasses import asdict

import numpy as np
import pytest
import tifffile
import zarr

import mws_cli
from mws_cli.evaluation import volume_pair
from mws_cli.evaluation.scores import count_overlaps, score_overlaps, score_sections
from mws_cli.options.offsets import preset
from tests.helpers import cells, refused, succeeds


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def evaluate(*arguments):
    return json.loads(succeeds("evaluate", *arguments, "--json").out)


def assert_scores(report, scores):
    assert {key: report[key] for key in asdict(scores)} == pytest.approx(asdict(scores))


def test_the_table_for_people():
    np.save("truth.npy", [[0, 1, 1, 1, 2, 2, 2, 2]])
    np.save("labels.npy", [[1, 1, 1, 0, 1, 1, 2, 2]])
    lines = succeeds("evaluate", "labels.npy", "truth.npy").out.splitlines()
    figures = [line.split()[-2] for line in lines[1:]]
    assert figures[:5] == ["0.56522", "0.35008", "0.96498", "0.57143", "0.62500"]


@pytest.mark.parametrize("threads", [1, 3])
def test_chunks_give_the_scores_of_the_whole(monkeypatch, threads):
    monkeypatch.setattr(volume_pair, "BOX_VOXELS", 1)
    labels, truth = cells(seed=1), cells(seed=2) - 1
    truth[3] = 0
    zarr.create_array("l.zarr", data=labels, chunks=(2, 10, 9))
    zarr.create_array("t.zarr", data=truth, chunks=(3, 7, 12))
    paths = ("l.zarr", "t.zarr", "--threads", threads)
    assert_scores(evaluate(*paths), score_overlaps(count_overlaps(labels, truth)))
    report = evaluate(*paths, "--per-slice", "--slices", "1:5")
    assert_scores(report, score_sections(labels[1:5], truth[1:5]))
    assert [row["section"] for row in report["sections"]] == [1, 2, 4]


def test_sections_without_truth_count_in_no_score():
    truth = np.zeros_like(cells())
    truth[2] = cells()[2]
    np.save("l.npy", cells())
    np.save("t.npy", truth)
    report = evaluate("l.npy", "t.npy", "--per-slice", "--strict")
    assert [report[key] for key in ("f1_score", "precision", "recall", "foreground_iou")] == [1] * 4
    assert "5 sections" in report["notes"][0]


def test_labels_may_cover_only_the_chosen_sections():
    np.save("truth.npy", cells())
    np.save("part.npy", cells()[2:4])
    assert evaluate("part.npy", "truth.npy", "--slices", "2:4")["rand_score"] == 1
    assert "--slices" in refused("evaluate", "part.npy", "truth.npy")
    assert "0:6" in refused("evaluate", "truth.npy", "truth.npy", "--slices", "4:9")


@pytest.mark.parametrize("box_voxels", [1, 1 << 20])
def test_membranes_enclose_four_connected_cells_in_each_section(monkeypatch, box_voxels):
    ndimage = pytest.importorskip("scipy.ndimage")
    monkeypatch.setattr(volume_pair, "BOX_VOXELS", box_voxels)
    inside = np.random.default_rng(0).random((4, 20, 20)) < 0.55
    inside[2] = False
    zarr.create_array("m.zarr", data=inside * np.uint8(255), chunks=(1, 8, 8))
    in_plane = np.pad([ndimage.generate_binary_structure(2, 1)], ((1, 1), (0, 0), (0, 0)))
    np.save("l.npy", ndimage.label(inside, in_plane)[0])
    assert evaluate("l.npy", "m.zarr", "--membranes", "--per-slice")["rand_score"] == 1
    pooled = evaluate("l.npy", "m.zarr", "--membranes")
    assert pooled["rand_score"] == 1
    assert "--per-slice" in pooled["notes"][0]
    assert "--membranes" in succeeds("evaluate", "l.npy", "m.zarr").err


def test_truth_that_cannot_be_meant_is_refused():
    np.save("l.npy", cells())
    np.save("zero.npy", cells() * 0)
    np.save("float.npy", cells() / 16)
    assert "not a membrane map" in refused("evaluate", "l.npy", "l.npy", "--membranes")
    assert "no truth" in refused("evaluate", "l.npy", "zero.npy")
    assert "no truth" in refused("evaluate", "l.npy", "zero.npy", "--per-slice")
    assert "whole numbers" in refused("evaluate", "l.npy", "float.npy")


def test_memory_depends_neither_on_the_ids_nor_on_the_volume():
    section = cells((256, 256)).astype(np.uint64) << np.uint64(59)
    np.save("l.npy", np.broadcast_to(section, (256, 256, 256)))
    tracemalloc.start()
    report = volume_pair.evaluate_files("l.npy", "l.npy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (report["rand_score"], report["voxels"]) == (1, 256**3)
    assert peak < 256**3 * 8 / 4


def test_the_known_scores_of_the_isbi_affinities(shared, isbi):
    affinities = np.load(isbi / "affs.npy", mmap_mode="r")
    tifffile.imwrite("l.tif", mws_cli.segment(affinities, preset("isbi"), strides=(1, 2, 2)))
    truth = shared / "isbi2012/membranes.tif"
    report = evaluate("l.tif", truth, "--membranes", "--per-slice", "--slices", "20:30")
    assert (report["rand_score"], report["vi_score"]) == pytest.approx((0.933, 0.974), abs=0.005)
