"""Warnings about training labels: each is raised, and its remedy ends it."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import zarr

from mws_cli.diagnosis.labelling import sample
from mws_cli.network.doubts import label_doubts
from mws_cli.network.settings import Settings
from mws_cli.options.offsets import preset
from mws_cli.volumes.labels import as_stack, open_labels
from tests.helpers import cells, refused, succeeds

CELLS = cells((4, 64, 72), 40).astype(np.int32)
INSIDE = (np.roll(CELLS, 1, 1) == CELLS) & (np.roll(CELLS, 1, 2) == CELLS)
TRAIN = ("train", "raw.npy", "l.zarr", "m.pt", "--offsets", "nearest", "--overwrite", "--json")
TRAIN += ("--width", 2, "--levels", 2, "--patch", "2,32,32", "--iterations", 1, "--threads", 1)


def doubts(labels, *flags):
    pytest.importorskip("torch", reason="the train extra (PyTorch) is not installed")
    np.save("raw.npy", INSIDE.astype(np.uint8))
    if labels is not None:
        zarr.create_array("l.zarr", data=labels, chunks=(2, 32, 24), overwrite=True)
    outcome = succeeds(*TRAIN, *flags)
    found = json.loads(outcome.out)["warnings"]
    assert all(one["code"] == "truth" and one["message"] in outcome.err for one in found)
    return [one["message"] for one in found]


def remedy(message):
    return re.search(r"(--\S+ \S+?)\.?$", message)[1].split()


def test_ignoring_the_lines_between_all_objects_hides_every_boundary():
    (message,) = doubts(CELLS * INSIDE, "--ignore-label", 0)
    Path("m.pt").unlink()
    assert message in refused(*TRAIN, "--ignore-label", 0, "--strict")
    assert not Path("m.pt").exists()
    assert remedy(message) == ["--background-label", "0"] and not doubts(None, *remedy(message))
    assert not doubts(CELLS * (CELLS % 3 > 0), "--ignore-label", 0)


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (np.where(CELLS < 9, -1, CELLS), "holds -1"),
        (np.where(CELLS < 9, -3, CELLS).astype(np.uint64), f"holds {2**64 - 3}"),
        (CELLS + 100 * np.arange(4).reshape(4, 1, 1), "keep their IDs"),
        (np.stack([(section + z) % 41 for z, section in enumerate(CELLS)]), "keep their IDs"),
    ],
)
def test_a_remedy_ends_its_warning(labels, words):
    (message,) = doubts(labels)
    assert words in message and not doubts(None, *remedy(message))


def test_a_lost_chunk_and_a_mask_are_noticed():
    assert not doubts(CELLS)
    Path("l.zarr/c/0/1/1").unlink()
    (message,) = doubts(None)
    assert "absent" in message and not doubts(None, *remedy(message))
    assert "an ID of its own" in doubts(INSIDE, "--background-label", 0)[0]


def test_other_sections_are_offered_only_if_the_labels_cover_all():
    zarr.create_array("l.zarr", data=CELLS[1:], chunks=(2, 32, 24))
    Path("l.zarr/c/0/1/1").unlink()
    (message,) = doubts(None, "--slices", "1:4")
    assert message.endswith("write it again.")


def test_of_real_labels_only_ignored_lines_are_doubted(shared):
    def found(name, **flags):
        with open_labels(shared / name) as labels:
            crops = sample(as_stack(labels))
        return list(label_doubts(name, crops, Settings(preset("isbi"), **flags)))

    for name in shared.glob("*/*labels*.tif"):
        assert not found(name) and not found(name, background_label=0)
    (message,) = found("truth3d/fib-labels.tif", ignore_label=0)
    assert "--background-label 0" in message
    assert not found("isbi2012/labels3d.tif", ignore_label=0)
