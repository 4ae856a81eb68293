"""Where warnings appear, and what `--strict` does with them."""

import json
import math
import os
from pathlib import Path

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from mws_cli import InputError, MwsWarning, segment
from mws_cli.volumes.boxes import extent
from tests.diagnosis.support import (
    ISBI,
    boxes,
    predicted,
    spec,
    warned,
)
from tests.helpers import mws, read, refused, same_partition, succeeds

WRONG = ("--offsets", spec(-ISBI))
SPECKS = ("--offsets", "isbi", "--bias", -0.95)
BLOCKS = ("--block-shape", "8,48,32")


@pytest.fixture(autouse=True)
def affinities(_in_tmp_path):
    np.save("a.npy", predicted(boxes()))


@pytest.mark.parametrize("blocks", [(), BLOCKS], ids=["whole", "blocks"])
def test_a_warning_comes_first_and_last_and_changes_nothing(blocks):
    lines = succeeds("segment", "a.npy", "l.zarr", *WRONG, *blocks).err.splitlines()
    assert lines[0].startswith("Warning: The data contradicts") and lines[0] in lines[-3:]
    assert "warning" in lines[-1]
    assert (
        read("l.zarr").any()
        and not succeeds("segment", "a.npy", "q.zarr", *WRONG, *blocks, "--quiet").err
    )


@pytest.mark.parametrize("blocks", [(), BLOCKS], ids=["whole", "blocks"])
@pytest.mark.parametrize("flags", [WRONG, SPECKS], ids=["before", "after"])
def test_strict_leaves_nothing_and_keeps_an_earlier_result(flags, blocks):
    assert "Warning: " in refused(
        "segment", "a.npy", "l.zarr", *flags, *blocks, "--strict", "--quiet"
    )
    assert os.listdir() == ["a.npy"]  # noqa: PTH208
    succeeds("segment", "a.npy", "l.zarr", "--offsets", "isbi", *blocks, "--strict")
    refused("segment", "a.npy", "l.zarr", *flags, *blocks, "--strict", "--overwrite")
    assert same_partition(read("l.zarr"), boxes())


@pytest.mark.parametrize("strict", [False, True])
def test_blocks_judge_their_real_result_too(strict):
    flags = ("--offsets", "isbi", *BLOCKS, "--min-size", 10**6, *["--strict"] * strict)
    assert "Warning" not in succeeds("blocks", "plan", "a.npy", "l.zarr", "--work", "w", *flags).err
    outcome = mws("blocks", "run", "w")
    assert "one segment" in outcome.err and outcome.status == 2 * strict
    assert {path.name for path in Path().iterdir()} == {"a.npy", "w", *["l.zarr"] * (not strict)}


@pytest.mark.parametrize(("flags", "code"), [(WRONG, "offsets"), (SPECKS, "segments")])
def test_a_bad_job_is_caught_when_it_is_planned(flags, code):
    planning = ("blocks", "plan", "a.npy", "l.zarr", "--work", "w", *BLOCKS, *flags)
    refused(*planning, "--strict")
    assert not Path("w").exists()
    assert "Warning: " in succeeds(*planning).err
    for _ in range(2):
        assert json.loads(mws("blocks", "status", "w", "--json").out)["warnings"][0]["code"] == code
        assert "Warning: " in succeeds("blocks", "run", "w").err


def test_blocks_say_that_they_approximate():
    assert (
        "Note: Blocks are approximate"
        in succeeds("segment", "a.npy", "b.zarr", "--offsets", "isbi", *BLOCKS).err
    )
    assert (
        "Note"
        not in succeeds(
            "segment", "a.npy", "c.zarr", "--offsets", "isbi", "--block-shape", "8,48,64"
        ).err
    )
    assert "--halo" in warned("a.npy", "--offsets", "isbi", *BLOCKS, "--halo", "0,0,0")["blocks"]


def test_a_batch_lists_the_files_with_warnings_on_every_run():
    np.save("b.npy", predicted(boxes(), -ISBI))
    batch = ("batch", "a.npy", "b.npy", "--out-dir", "out", "--offsets", "isbi", "--report", "-")
    lines = map(json.loads, mws(*batch, "--strict").out.splitlines())
    assert [(line["status"], len(line["warnings"])) for line in lines] == [
        ("done", 0),
        ("failed", 1),
    ]
    assert not Path("out/b.zarr").exists()
    for _ in range(2):
        listed, summary = succeeds(*batch).err.splitlines()[-2:]
        assert "b.npy (offsets)" in listed and summary.endswith("; 1 with warnings")
    assert "b.npy" in refused(*batch, "--strict")


def test_python_warns_at_the_callers_line():
    with pytest.warns(MwsWarning, match="--offsets isbi") as caught:
        labels = segment(np.load("a.npy"), -ISBI)
    assert (caught[0].message.code, caught[0].filename) == ("offsets", __file__)
    warned("a.npy", *WRONG)
    assert_array_equal(labels, read("l.zarr"))
    with pytest.raises(InputError, match="--offsets isbi"):
        segment(np.load("a.npy"), -ISBI, strict=True)


def test_the_sample_does_not_grow_with_the_volume(monkeypatch):
    from mws_cli.volumes.formats.zarr.reader import ZarrVolume

    def voxels_read(side):
        zarr.create_array(
            f"{side}.zarr", shape=(17, side, side, side), chunks=(17, 64, 128, 128), dtype="u1"
        )
        counts = []
        with monkeypatch.context() as patch:
            patch.setattr(
                ZarrVolume,
                "_read",
                lambda _, box: counts.append(math.prod(extent(box))) or np.zeros(extent(box), "u1"),
            )
            succeeds(
                "blocks",
                "plan",
                f"{side}.zarr",
                "l.zarr",
                "--work",
                f"w{side}",
                "--offsets",
                "isbi",
                "--block-shape",
                "64,256,256",
            )
        return sum(counts)

    assert 0 < voxels_read(5120) < 1.1 * voxels_read(640)
