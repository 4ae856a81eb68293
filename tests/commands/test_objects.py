"""Mean linkage, background and classes from the command line."""

import json

import numpy as np
import pytest

import mws_cli
from tests.blocks.support import BLOCKS, SHAPE, save_affinities
from tests.helpers import OFFSETS, affinities_of, cells, read, refused, same_partition, succeeds

GIVEN = ("--offsets", json.dumps(OFFSETS))


@pytest.fixture(autouse=True)
def values(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return read(save_affinities("a.zarr"))


@pytest.mark.parametrize("shape", [None, "3,20,9", "1,7,24"])
def test_the_same_fragments_merge_alike_in_any_blocks(values, shape):
    fragments = (cells(SHAPE, 90, 4).astype("u8") - 1) << 33
    np.save("f.npy", fragments)
    flags = ("--threshold", 0.6, "--strides", "1,2,2", *(("--block-shape", shape) if shape else ()))
    succeeds("agglomerate", "a.zarr", "f.npy", "out.zarr", *flags)
    expected = mws_cli.agglomerate(values, fragments, OFFSETS, threshold=0.6, strides=(1, 2, 2))
    assert 3 < expected.max() < 60 and np.array_equal(expected == 0, fragments == 0)
    np.testing.assert_array_equal(read("out.zarr"), expected)


def test_a_job_array_agglomerates(values):
    np.save("f.npy", fragments := cells(SHAPE, 90, 4))
    flags = ("--work", "w", *BLOCKS, "--fragments", "f.npy", "--agglomerate", 0.5)
    succeeds("blocks", "plan", "a.zarr", "out.zarr", *flags)
    for step in ("contacts", "linkage", "write"):
        for task in (1, 0):
            succeeds("blocks", "run", "w", step, "--task", task, "--tasks", 2)
    expected = mws_cli.agglomerate(values, fragments, OFFSETS, threshold=0.5)
    np.testing.assert_array_equal(read("out.zarr"), expected)


def test_the_fragments_are_never_overwritten():
    np.save("f.npy", cells(SHAPE))
    refused("agglomerate", "a.zarr", "f.npy", "f.npy", "--threshold", 0.5, "--overwrite")
    np.testing.assert_array_equal(read("f.npy"), cells(SHAPE))


@pytest.mark.parametrize("more", [(), BLOCKS])
@pytest.mark.parametrize("scale", [np.float32(1), np.uint8(255)])
def test_a_foreground_channel_is_high_whatever_the_values(more, scale):
    truth = cells(SHAPE) * (cells(SHAPE) > 3)
    stack = np.concatenate([0.3 + 0.4 * (truth[None] > 0), 1 - affinities_of(truth)])
    np.save("b.npy", (stack * scale).astype(scale.dtype))
    flags = ("--channels", "1:", "--mask-channel", 0, "--values", "boundary")
    succeeds("segment", "b.npy", "out.zarr", *GIVEN, *flags, *more)
    assert same_partition(read("out.zarr"), truth)
    assert np.array_equal(read("out.zarr") == 0, truth == 0)


def test_classes_are_written_beside_the_labels_but_not_in_blocks(values):
    np.save("c.npy", scores := np.random.default_rng(0).random((3, *SHAPE), "f4"))
    command = ("segment", "a.zarr", "out.zarr", "--classes", "c.npy", "--class-output", "k.tif")
    assert "not work in blocks" in refused(*command, *BLOCKS)
    succeeds(*command)
    labels, classes = mws_cli.segment(values, OFFSETS, classes=scores, return_classes=True)
    assert np.array_equal(read("out.zarr"), labels) and np.array_equal(read("k.tif"), classes)
    assert set(np.unique(classes)) == {1, 2, 3}


def test_a_report_repeats_its_run_but_not_its_region_and_flags_win(values):
    flags = ("--bias", -0.7, "--min-size", 5, "--agglomerate", 0.6, "--roi", "1:,:,:")
    succeeds("segment", "a.zarr", "first.npy", *flags, "--report", "r.json")
    succeeds("segment", "a.zarr", "out.npy", "--params", "r.json", "--min-size", 9)
    expected = mws_cli.segment(values, OFFSETS, bias=-0.7, min_size=9, agglomerate=0.6)
    np.testing.assert_array_equal(read("out.npy"), expected)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[1", "not JSON"),
        ("{}", "no `parameters`"),
        ('{"parameters": {"bais": 1}}', "bais"),
        ('{"parameters": {"bias": "x"}}', "--bias"),
        ('{"format": 99, "parameters": {}}', "newer"),
    ],
)
def test_a_bad_file_of_parameters_is_refused(tmp_path, text, said):
    (tmp_path / "p.json").write_text(text)
    assert said in refused("segment", "a.zarr", "out.npy", "--params", "p.json")


def test_objects_that_swallow_the_background_score_badly():
    np.save("truth.npy", [[0, 0, 1, 1, 0, 0, 0, 2, 2, 2, 0, 3]])
    np.save("labels.npy", [[1, 1, 1, 1, 0, 0, 0, 2, 2, 2, 2, 3]])
    scores = json.loads(succeeds("evaluate", "labels.npy", "truth.npy", "--json").out)
    assert scores["rand_score"] == 1 and scores["foreground_iou"] == pytest.approx(6 / 9)
    assert [scores[key] for key in ("f1_score", "precision", "recall")] == [2 / 3] * 3
