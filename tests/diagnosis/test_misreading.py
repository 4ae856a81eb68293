import json
import shlex

import numpy as np
import pytest

from mws_cli.diagnosis.cycles import Cycles, Reading
from mws_cli.diagnosis.reading.rivals import CLEAR, gain
from mws_cli.options.offsets import preset
from tests.benchmarks import misreadings
from tests.diagnosis.support import (
    EXAMPLE,
    ISBI,
    NEAREST,
    advised,
    boxes,
    predicted,
    spec,
    warned,
)
from tests.helpers import cells, read, same_partition, succeeds


@pytest.fixture(params=["example", "isbi"])
def crop(request):
    if request.param == "example":
        return EXAMPLE.affinities
    return np.load(request.getfixturevalue("isbi") / "affs.npy", mmap_mode="r")[
        :, 20:26, :160, :160
    ]


@pytest.mark.parametrize(
    "wrong",
    [-ISBI, ISBI[:, ::-1], ISBI[:, [0, 2, 1]], ISBI * [-1, 1, 1], ISBI * [1, -1, 1]],
    ids=["negated", "xyz", "y and x swapped", "z mirrored", "y mirrored"],
)
def test_wrong_offsets_get_those_that_fit(crop, wrong):
    np.save("a.npy", crop)
    assert advised(warned("a.npy", "--offsets", spec(wrong))["offsets"]) == ["--offsets", "isbi"]
    assert not warned("a.npy", "--offsets", "isbi")


def test_wrong_lengths_get_estimates(crop):
    np.save("a.npy", crop[[0, 1, 2, 7, 8]])
    message = warned("a.npy", "--offsets", spec([*ISBI[:3], (0, -4, 0), (0, 0, -9)]))["offsets"]
    assert "estimated, to about a voxel, for channel 3)" in message
    assert np.abs(json.loads(advised(message)[1]) - ISBI[[0, 1, 2, 7, 8]]).max() <= 1


def test_another_preset_of_as_many_channels_is_named():
    np.save("a.npy", predicted(cells((6, 64, 64), 20), preset("cremi")))
    assert advised(warned("a.npy", "--offsets", "isbi-2d", "--per-slice")["offsets"]) == [
        "--offsets",
        "cremi",
    ]


def test_three_channels_in_xyz_order(crop):
    np.save("a.npy", crop[2::-1])
    flags = advised(warned("a.npy", *NEAREST)["offsets"])
    assert flags == ["--offsets", spec(ISBI[2::-1])]
    assert shlex.join([*flags, "--auto"]) in succeeds("inspect", "a.npy").out


def test_three_inverted_channels(crop):
    np.save("a.npy", 1 - crop[:3])
    warnings = warned("a.npy", *NEAREST)
    assert advised(warnings["values"]) == advised(warnings["segments"]) == ["--values", "boundary"]
    assert not warned("a.npy", *NEAREST, "--values", "boundary")
    assert "--offsets nearest --values boundary" in succeeds("inspect", "a.npy").out


@pytest.mark.parametrize("given", ["boundary", "priority"])
def test_a_given_polarity_is_obeyed_but_doubted(given):
    np.save("a.npy", EXAMPLE.affinities)
    message = warned("a.npy", "--offsets", "isbi", "--values", given)["values"]
    assert advised(message) == ["--values", "affinity"]


def test_negated_weights():
    np.save("a.npy", 0.5 - EXAMPLE.affinities)
    assert "Negate" in warned("a.npy", "--offsets", "isbi", "--values", "signed")["values"]


def test_a_foreground_channel_taken_for_an_affinity(crop):
    np.save("a.npy", np.concatenate([crop[1:3].min(axis=0, keepdims=True), crop]))
    flags = ("--offsets", "isbi", "--values", "affinity", "--channels")
    assert advised(warned("a.npy", *flags, "0:17")["offsets"]) == ["--channels", "1:18"]
    assert not warned("a.npy", *flags, "1:18")


def test_picking_the_in_plane_channels_is_no_mistake(crop):
    np.save("a.npy", crop[:3])
    assert not warned("a.npy", *NEAREST, "--channels", "1:3", "--per-slice")


@pytest.mark.parametrize(
    "squeezed",
    [
        lambda a: (255 * a).astype(np.uint16),
        lambda a: (4095 * a).astype(np.uint16),
        lambda a: (100 * a).astype(np.uint8),
        lambda a: a / 255,
        lambda a: 1 / (1 + np.exp(-a)),
    ],
    ids=["8 bits in 16", "12 bits in 16", "per cent", "divided twice", "sigmoid twice"],
)
def test_a_sliver_of_the_range_gets_a_bias_that_works(squeezed):
    np.save("a.npy", squeezed(predicted(boxes())))
    flags = advised(warned("a.npy", "--offsets", "isbi")["values"])
    assert not warned("a.npy", "--offsets", "isbi", *flags)
    assert same_partition(read("l.zarr"), boxes())


@pytest.mark.parametrize("value", [0, 0.5, 1])
def test_constant_affinities(value):
    np.save("a.npy", np.full((17, 4, 40, 40), value, np.float32))
    assert "constant" in warned("a.npy", "--offsets", "isbi")["values"]


@pytest.mark.parametrize(
    "junk", [lambda a: 1 - a, lambda a: a * np.nan, lambda a: a * 0, lambda a: a[::-1]]
)
def test_junk_under_the_mask_is_no_evidence(junk):
    mask = np.indices(EXAMPLE.truth.shape)[2] < 60
    np.save("a.npy", np.where(mask, EXAMPLE.affinities, junk(EXAMPLE.affinities)))
    np.save("m.npy", mask)
    assert not warned("a.npy", "--offsets", "isbi", "--mask", "m.npy")


@pytest.mark.parametrize("power", [0.3, 1, 3])
@pytest.mark.parametrize("count", [3, 17])
def test_on_noise_no_reading_wins(power, count):
    np.save("a.npy", np.random.default_rng(0).random((count, 6, 64, 64)) ** power)
    assert not {"offsets", "values"} & set(
        warned("a.npy", "--offsets", spec(ISBI[:count]), "--bias", -0.5)
    )


def test_a_few_trials_of_the_benchmark():
    sources = {"example": (EXAMPLE.affinities, EXAMPLE.offsets)}
    counts = misreadings.run(sources, trials=6, seed=0, verbose=True)["all"]
    assert (counts["trials"], counts["caught"], counts["false"], counts["wrong"]) == (6, 6, 0, 0)


def test_a_channel_that_is_never_high_says_nothing_of_its_offset():
    offsets, labels = [(-1, 0), (0, -1), (0, -27)], cells((192, 192), 12)
    values = predicted(labels, offsets)
    values[2] = 0.5 * predicted(labels, [(0, 27)])[0]
    np.save("a.npy", values)
    assert "offsets" not in warned("a.npy", "--offsets", spec(offsets), "--values", "affinity")


def test_a_few_stray_edges_in_a_large_sample_favour_no_reading():
    levels = np.full((2, 1, 6, 300, 300), 230, np.uint8)
    for y in range(10, 40, 10):  # Low edges, which enclose a voxel only if z is mirrored.
        levels[0, 0, 1:3, y, 20] = levels[1, 0, 2, y : y + 2, 20] = 50
    given, mirrored = (Reading(((z, 0, 0), (0, -1, 0))) for z in (-1, 1))
    assert 1 < gain(Cycles(levels), given, mirrored) < CLEAR


def test_a_mask_may_hold_one_object_with_some_low_edges():
    labels = np.ones((128, 128), int)
    labels[:20] = 0
    values = predicted(labels, np.array(preset("isbi-2d"))[:, 1:])
    values[2:, 60:66, 60:66] = 0.3
    np.save("a.npy", values)
    np.save("mask.npy", labels)
    assert not warned("a.npy", "--offsets", "isbi-2d", "--mask", "mask.npy")
    assert read("l.zarr").max() == 1
