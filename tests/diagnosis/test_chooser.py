"""`--auto`: what it chooses, and that its choice gives the same labels again."""

import json
import shlex

import imagecodecs
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from mws_cli import agglomerate, segment
from mws_cli.example.tissue import blur
from tests.diagnosis.support import (
    EXAMPLE,
    ISBI,
    advised,
    chosen,
    discs,
    membranes,
    nuclei,
    predicted,
    vi,
    warned,
)
from tests.helpers import affinities_of, cells, read, same_partition, succeeds

TRUTH = cells((12, 72, 80), 14)
SOURCES = {
    "map": membranes(TRUTH),
    "17 channels": EXAMPLE.affinities,
    "3 channels": EXAMPLE.affinities[:3],
    "inverted uint8": np.rint(255 * (1 - EXAMPLE.affinities[:3])).astype("u1"),
    "signed": EXAMPLE.affinities - 0.5,
    "sparse": predicted(nuclei()),
}


@pytest.mark.parametrize("name", SOURCES)
def test_the_printed_flags_and_the_report_give_the_same_labels(name):
    np.save("a.npy", SOURCES[name])
    said = succeeds("segment", "a.npy", "l.npy", "--auto", "--report", "r.json").err
    flags = shlex.split(next(line for line in said.splitlines() if line.startswith("Chose: ")))[1:]
    report = json.load(open("r.json"))  # noqa: PTH123, SIM115
    assert flags == report["chosen"] and "auto" not in " ".join(flags)
    assert report["parameters"]["agglomerate"] != "auto" and not report["parameters"]["auto"]
    for again in (flags, ("--params", "r.json"), ("--auto", "--threads", 3)):
        succeeds("segment", "a.npy", "again.npy", "--overwrite", *again)
        assert_array_equal(read("again.npy"), read("l.npy"))
    assert_array_equal(segment(SOURCES[name], auto=True), read("l.npy"))


def test_a_given_flag_stays_even_at_its_default():
    np.save("a.npy", SOURCES["3 channels"])
    assert chosen("a.npy")["min_size"] > 0
    fixed = chosen("a.npy", "--min-size", 0, "--agglomerate", "none", "--boundary-level", 0.7)
    assert [fixed[key] for key in ("min_size", "agglomerate", "boundary_level")] == [0, None, 0.7]
    keywords = {"min_size": 0, "agglomerate": "none", "boundary_level": 0.7}
    assert_array_equal(segment(SOURCES["3 channels"], auto=True, **keywords), read("l.npy"))
    assert chosen("a.npy", "--fragment-method", "mutex")["bias"] == [-0.5]


@pytest.mark.parametrize("count", [3, 17])
@pytest.mark.parametrize("dtype", ["f4", "u1"])
def test_flawless_affinities_give_their_labels(count, dtype):
    labels = segment(affinities_of(TRUTH, ISBI[:count]).astype(dtype), ISBI[:count], auto=True)
    assert same_partition(labels, TRUTH)


def test_three_channels_get_far_better_labels_than_a_plain_cut():
    plain = segment(SOURCES["3 channels"], "nearest", bias=-0.5)
    labels = segment(SOURCES["3 channels"], "nearest", auto=True)
    assert vi(labels, EXAMPLE.truth) < 0.5 * vi(plain, EXAMPLE.truth)


def test_a_background_becomes_0():
    labels = segment(SOURCES["sparse"], "isbi", auto=True)
    assert len(np.unique(labels)) == 6 and np.mean((labels != 0) == (nuclei() != 0)) > 0.99


def test_sections_are_told_from_an_isotropic_volume_and_the_voxel_size_counts():
    np.save("a.npy", membranes(TRUTH))
    assert chosen("a.npy")["spacing"] == [1, 1, 1]
    np.save("a.npy", membranes(cells((96, 72, 80), 60)[::12]))
    assert chosen("a.npy")["spacing"] == [0, 1, 1]
    zarr.create_array("a.zarr", data=membranes(TRUTH), attributes={"voxel_size": [12, 8, 8]})
    assert chosen("a.zarr")["spacing"] == [1.5, 1, 1]


@pytest.mark.parametrize("name", ["map", "3 channels", "sparse"])
def test_blocks_give_the_whole_runs_labels_when_the_halo_covers_the_volume(name):
    np.save("a.npy", SOURCES[name][..., :60, :60])
    whole = chosen("a.npy", "--fragment-method", "distance")
    flags = ("--auto", "--fragment-method", "distance", "--block-shape", "4,30,32", "--threads", 1)
    report = json.loads(succeeds("segment", "a.npy", "l.zarr", *flags, "--report", "-").out)
    assert report["parameters"] == whole
    assert zarr.open_array("l.zarr").attrs["mws"]["parameters"] == whole
    assert_array_equal(read("l.zarr"), read("l.npy"))


def test_blocks_with_a_short_halo_stay_close_and_a_shorter_one_is_warned_of():
    np.save("a.npy", SOURCES["map"])
    flags = ("--auto", "--block-shape", "6,24,40", "--threads", 1)
    assert not warned("a.npy", *flags, "--halo", "10,10,10")
    assert vi(read("l.zarr"), segment(SOURCES["map"], auto=True)) < 0.05
    assert advised(warned("a.npy", *flags, "--halo", "0,0,0")["blocks"]) == ["--halo", "32,32,32"]


def test_a_batch_chooses_for_each_file():
    np.save("a.npy", SOURCES["map"])
    np.save("b.npy", 1 - SOURCES["map"])
    command = ("batch", "a.npy", "b.npy", "--out-dir", "out", "--auto", "--report", "-")
    lines = [json.loads(line) for line in succeeds(*command).out.splitlines()]
    assert sorted(line["parameters"]["map"] for line in lines) == ["boundary", "interior"]
    assert succeeds(*command).out.count('"skipped"') == 2


def test_given_fragments_get_a_threshold_from_their_merges():
    values = predicted(TRUTH, ISBI[:3])
    fragments = TRUTH * 1000 + cells(TRUTH.shape, 90, seed=1)
    assert same_partition(agglomerate(values, fragments, "nearest", threshold="auto"), TRUTH)
    np.save("a.npy", values)
    np.save("f.npy", fragments)
    flags = ("--offsets", "nearest", "--threshold", "auto", "--preview", "p.png")
    assert (
        "Chose: --agglomerate 0." in succeeds("agglomerate", "a.npy", "f.npy", "l.npy", *flags).err
    )
    assert (imagecodecs.imread("p.png") == (220, 50, 40)).all(axis=-1).any()  # The chosen point.


def test_merges_without_a_valley_get_a_warning():
    np.save("a.npy", predicted(np.ones_like(TRUTH), ISBI[:3]))
    flags = ("--offsets", "nearest", "--fragment-method", "distance", "--boundary-level", 0.9)
    message = warned("a.npy", *flags, "--agglomerate", "auto")["threshold"]
    labels = read("l.zarr")
    assert "threshold" not in warned("a.npy", *flags, *advised(message))
    assert_array_equal(read("l.zarr"), labels)


@pytest.mark.parametrize("inverted", [False, True])
def test_one_step_channels_of_sparse_objects_keep_their_polarity(inverted):
    values = np.array([blur(channel) for channel in predicted(discs(), [(-1, 0), (0, -1)])])
    np.save("a.npy", 1 - values if inverted else values)
    assert not warned("a.npy", "--auto", "--offsets", "nearest")
    assert read("l.zarr").max() == discs().max() and not read("l.zarr")[0, 0]


def test_few_levels_are_left_to_distance_fragments_unless_they_are_flawless():
    np.save("coarse.npy", np.rint(EXAMPLE.affinities * 15).astype("u1") * 17)
    assert chosen("coarse.npy", "--offsets", "isbi")["fragment_method"] == "distance"
    np.save("ideal.npy", affinities_of(TRUTH, ISBI))
    assert chosen("ideal.npy", "--offsets", "isbi")["fragment_method"] == "mutex"
