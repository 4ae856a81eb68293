import json
import shlex

import numpy as np
import pytest
import tifffile
import zarr

from mws_cli import segment
from mws_cli.options.offsets import preset
from tests.diagnosis.support import boxes, predicted, warned
from tests.helpers import OFFSETS, affinities_of, cells, read, same_partition, succeeds

TRUTH = cells((5, 48, 56), 12)
CREMI = affinities_of(TRUTH, preset("cremi"), noise=0.3)
FOREGROUND = np.ones_like(CREMI[:1])


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def follow(path):
    """Run the command that `inspect` ends with. Returns its text and the labels."""
    text = succeeds("inspect", path).out
    words = shlex.split(text.splitlines()[-1])
    assert words[:2] == ["mws", "segment"]
    succeeds(*words[1:])
    return text, read(words[3])


ARRAYS = {
    "affinities": CREMI,
    "in-plane": affinities_of(TRUTH[0], preset("isbi-2d", 2), noise=0.3),
    "boundaries": 1 - CREMI,
    "priorities": np.concatenate([CREMI[:3], 1 - CREMI[3:]]),
    "signed": CREMI - 0.5,
    "logits": 20 * CREMI - 10,
    "floats to 255": 255 * CREMI,
    "zeros and ones": CREMI.round().astype(np.uint8),
    "nearest": (255 * CREMI[:3]).astype(np.uint8),
    "channels last": np.moveaxis(CREMI, 0, -1),
    "foreground first": np.concatenate([FOREGROUND, 1 - CREMI]),
    "foreground last": np.concatenate([CREMI, FOREGROUND]),
}


@pytest.mark.parametrize("kind", ARRAYS)
def test_the_command_at_the_end_finds_the_objects(kind):
    np.save("it's $(a) [red] file.npy", ARRAYS[kind])
    text, labels = follow("it's $(a) [red] file.npy")
    assert "--offsets is a guess" in text
    assert same_partition(labels, TRUTH[0] if kind == "in-plane" else TRUTH)


def test_ambiguous_axes_are_settled_by_the_data():
    affinities = affinities_of(cells((12, 48, 56), 12), preset("cremi"), noise=0.3)
    np.save("a.npy", affinities.swapaxes(0, 1))
    text, labels = follow("a.npy")
    assert "--axes zcyx" in text and np.array_equal(labels, segment(affinities, "cremi", auto=True))


def test_a_group_shows_every_array_and_the_command_works_twice():
    group = zarr.open_group("g.zarr")
    group.create_array("raw", data=TRUTH.astype(np.uint8))
    group.create_array("points", data=np.arange(5))
    attributes = {"offsets": OFFSETS, "voxel_size": [40, 4, 4], "units": "nm"}
    group.create_array("affs", data=affinities_of(TRUTH), attributes=attributes)
    for _ in range(2):
        text, labels = follow("g.zarr")
    for fact in (
        "g.zarr/raw",
        "7 × 5 × 48 × 56",
        "40, 4, 4 nm",
        "0 to 1",
        "needs about",
        "same object",
    ):
        assert fact in text
    assert "guess" not in text and same_partition(labels, TRUTH)


def test_a_volume_too_large_gets_blocks():
    zarr.create_array("a.zarr", shape=(7, 9000, 9000, 9000), chunks=(7, 8, 64, 64), dtype="u1")
    last = succeeds("inspect", "a.zarr", "--offsets", OFFSETS).out.splitlines()[-1]
    assert "a-labels.zarr" in last and "--block-shape" in last


def test_labels_are_not_taken_for_affinities():
    tifffile.imwrite("l.tif", TRUTH)
    text = succeeds("inspect", "l.tif").out
    assert "1 to 12" in text and "mws segment" not in text


@pytest.mark.parametrize("axes", [None, "tczyx"])
@pytest.mark.parametrize("time", [None, 2])
def test_a_series_shows_its_shape_and_a_command(axes, time):
    series = np.stack([predicted(boxes())] * 3)
    zarr.create_array("s.zarr", data=series, dimension_names=axes and list(axes))
    found = json.loads(succeeds("inspect", "s.zarr", "--json", *["--time", time] * bool(time)).out)
    assert found["arrays"][0]["shape"] == list(series.shape)
    assert found["command"][-2:] == ["--time", str(time or 0)]
    succeeds(*found["command"][1:])


def test_the_warnings_stored_with_labels_are_shown():
    np.save("p.npy", predicted(boxes()))
    (message,) = warned("p.npy", "--offsets", "isbi", "--agglomerate", 128).values()
    assert message in succeeds("inspect", "l.zarr").out
    (array,) = json.loads(succeeds("inspect", "l.zarr", "--json").out)["arrays"]
    assert array["warnings"] == [{"code": "threshold", "message": message}]
