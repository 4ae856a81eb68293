"""`mws inspect` on arrays without any metadata."""

import json

import numpy as np
import pytest
import zarr

from mws_cli.example.tissue import smooth_noise
from tests.benchmarks.measuring import eight_bit
from tests.benchmarks.misreadings import stored_at_other_end
from tests.diagnosis.support import (
    EXAMPLE,
    ISBI,
    advised,
    predicted,
)
from tests.helpers import cells, refused, same_partition, succeeds


@pytest.fixture
def crop(request):
    """Of a real network's output, where that is at hand."""
    try:
        folder = request.getfixturevalue("isbi")
    except pytest.skip.Exception:
        return EXAMPLE.affinities
    return np.load(folder / "affs.npy", mmap_mode="r")[:, 20:26, :128, :144]


def inspected(array, *flags):
    np.save("a.npy", array)
    printed = json.loads(succeeds("inspect", "a.npy", "--json", *flags).out)
    assert printed["command"] == printed["arrays"][0]["command"]
    return printed["arrays"][0]


def foreground(a):
    return a[1:3].min(axis=0, keepdims=True)


def shape_channels(a, count):
    """Smooth maps that change at boundaries, as local shape descriptors and myelin do."""
    rng = np.random.default_rng(0)
    noise = np.array([smooth_noise(rng, a.shape[1:], 12) for _ in range(count)])
    return (0.5 + 0.15 * noise).clip(0, 1) * foreground(a)


def positive(a):
    return stored_at_other_end(a, ISBI[: len(a)])[0]


# What each stores of the affinities; then the offsets, the channels and the values that fit.
PRODUCERS = {
    "the paper": (lambda a: 1 - a, ISBI, "0:17", "boundary"),
    "torch-em": (lambda a: np.concatenate([foreground(a), 1 - a]), ISBI, "1:18", "boundary"),
    "torch-em in 2D": (
        lambda a: np.concatenate([foreground(a), 1 - a[ISBI[:, 0] == 0]])[:, 2],
        ISBI[ISBI[:, 0] == 0, 1:],
        "1:13",
        "boundary",
    ),
    "affogato": (lambda a: np.concatenate([a[:3], 1 - a[3:]]), ISBI, "0:17", "priority"),
    "mwatershed": (lambda a: a.astype("f8") - 0.6, ISBI, "0:17", "signed"),
    "gunpowder": (lambda a: eight_bit(a[:3]), ISBI[:3], "0:3", "affinity"),
    "DaCapo": (
        lambda a: eight_bit(np.concatenate([positive(a[:3]), shape_channels(a, 10)])),
        -ISBI[:3],
        "0:3",
        "affinity",
    ),
    "volara": (lambda a: eight_bit(positive(a)), -ISBI, "0:17", "affinity"),
    "banis": (lambda a: positive(a[:3]).astype("f2"), -ISBI[:3], "0:3", "affinity"),
    "deepem": (lambda a: a[2::-1], ISBI[2::-1], "0:3", "affinity"),
    "chunkflow": (
        lambda a: np.concatenate([a[2::-1], shape_channels(a, 1)]),
        ISBI[2::-1],
        "0:3",
        "affinity",
    ),
    "channels last": (lambda a: np.moveaxis(a, 0, -1), ISBI, "0:17", "affinity"),
}


@pytest.mark.parametrize("producer", PRODUCERS)
def test_each_producers_reading_is_found(producer, crop):
    store, offsets, channels, values = PRODUCERS[producer]
    command = inspected(store(crop))["command"]
    report = json.loads(succeeds(*command[1:], "--report", "-").out)
    found = [report["parameters"][key] for key in ("offsets", "channels", "values")]
    assert command[0] == "mws" and found == [offsets.tolist(), channels, values]
    assert not report["warnings"]


def test_wrong_metadata_is_corrected():
    zarr.create_array("a.zarr", data=EXAMPLE.affinities, attributes={"offsets": (-ISBI).tolist()})
    assert succeeds("inspect", "a.zarr").out.endswith("--offsets isbi --auto\n")


def test_offsets_of_no_preset_are_estimated(crop):
    picked = [0, 1, 2, 7, 8, 9, 10, 15, 16]
    found = inspected(np.concatenate([foreground(crop), 1 - crop[picked]]))
    assert "estimated" in found["remarks"][0] and found["estimated_offsets"]["0"] is None
    assert np.abs(found["parameters"]["offsets"] - ISBI[picked]).max() <= 1
    assert found["command"][-5:] == ["--values", "boundary", "--channels", "1:10", "--auto"]


@pytest.mark.parametrize(
    "offsets",
    [
        [*np.eye(3), *10 * np.eye(3)],
        [*-np.eye(3), *-3 * np.eye(3), *-9 * np.eye(3)],
        [*-np.eye(3), (-2, -3, 3), (-1, 4, 4), (0, -6, -6)],
    ],
    ids=["1 and 10", "1, 3 and 9", "diagonal"],
)
def test_clear_data_gives_its_very_offsets(offsets):
    offsets = np.array(offsets, int)
    found = inspected(predicted(cells((24, 64, 72), 30), offsets))
    assert found["parameters"]["offsets"] == offsets.tolist()


def test_a_gap_among_the_channels_leaves_no_command():
    truth = cells((6, 96, 96), 20)
    values = predicted(truth, [*ISBI[:3], (0, -5, 0), (0, 0, -5)])
    values[3] = np.random.default_rng(0).random(truth.shape)
    found = inspected(values)
    assert (found["looks_like"], found["command"]) == ("affinities with unknown offsets", None)
    flags = advised(refused("segment", "a.npy", "l.npy", "--auto"))
    succeeds("segment", "a.npy", "l.npy", "--auto", *flags)
    assert same_partition(np.load("l.npy"), truth)


def test_flattened_affinities_are_found(crop):
    odds = (crop.clip(1e-6, 1 - 1e-6) / (1 - crop.clip(1e-6, 1 - 1e-6))) ** 0.2
    for channels, name in ((17, "isbi"), (3, "nearest")):
        assert inspected((odds / (1 + odds))[:channels])["command"][-2:] == [name, "--auto"]


def test_sections_are_not_taken_for_channels():
    offsets = [*ISBI[:3], (-2, 0, 0), (0, -3, 0), (0, 0, -3), (-3, 0, 0), (0, -9, 0), (0, 0, -9)]
    boundaries = 1 - predicted(cells((16, 128, 128), 40), offsets)
    found = inspected(np.concatenate([np.ones_like(boundaries[:1]), boundaries]))["parameters"]
    assert (found["axes"], found["channels"]) == ("czyx", "1:10")


TWO_CHANNELS = (75, 2, 75, 75)


@pytest.mark.parametrize(
    ("array", "looks_like"),
    [
        (
            (128 + 30 * smooth_noise(np.random.default_rng(0), TWO_CHANNELS, 4))
            .clip(0, 255)
            .astype("u1"),
            "an image",
        ),
        (cells(TWO_CHANNELS, 9).astype("u2"), "labels"),
        (EXAMPLE.raw, "an image"),
        (EXAMPLE.raw[:3] / np.float32(255), "an image"),
        (EXAMPLE.truth.astype("u1"), "labels"),
        (EXAMPLE.truth > 9, "a mask"),
        (np.random.default_rng(0).random((17, 6, 48, 48)), "an image"),
        (np.zeros((3, 6, 48, 48)), "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else str(value.shape),
)
def test_other_arrays_get_a_name_and_no_command(array, looks_like):
    found = inspected(array)
    assert (found["looks_like"], found["command"]) == (looks_like, None)
    assert "mws segment" not in succeeds("inspect", "a.npy").out


def test_an_offset_that_leads_beyond_a_thin_volume_is_not_guessed():
    offsets = [*ISBI[:3], (-9, 0, 0), (0, -9, 0), (0, 0, -9)]
    np.save("a.npy", predicted(cells((24, 96, 96), 20), offsets)[:, 12:19])
    (found,) = json.loads(succeeds("inspect", "a.npy", "--json").out)["arrays"]
    assert found["command"] is None and "3: unknown" in found["remarks"][0]
