"""What a report's parameters carry over to another run. Format 1 is what releases wrote."""

import json
from pathlib import Path

import numpy as np
import pytest
import zarr

from tests.diagnosis.support import EXAMPLE, ISBI, boxes, membranes, predicted, warned
from tests.helpers import mws, read, refused, succeeds


@pytest.fixture(autouse=True)
def affinities(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", predicted(boxes()))
    np.save("b.npy", predicted(boxes()))
    np.save("m.npy", boxes() > 4)


@pytest.fixture(params=[1, 2])
def record(request):
    """Run with these flags, and leave the report in p.json, perhaps edited."""

    def run(source, *flags, **edits):
        flags = ("--report", "-", "--offsets", "isbi", *flags)
        report = json.loads(succeeds("segment", source, "first.npy", *flags).out)
        report["parameters"] |= edits
        if request.param == 1:
            del report["decided"], report["format"]
        Path("p.json").write_text(json.dumps(report))

    return run


def again(source, *flags):
    flags = ("--params", "p.json", "--overwrite", "--report", "-", *flags)
    return json.loads(succeeds("segment", source, "l.npy", *flags).out)


def with_foreground(full, dtype):
    return (np.concatenate([[boxes() > 4], predicted(boxes())]) * full).astype(dtype)


def test_a_mask_channels_threshold_follows_the_type(record):
    np.save("u8.npy", with_foreground(255, "u1"))
    np.save("f4.npy", with_foreground(1, "f4"))
    record("u8.npy", "--mask-channel", 0)
    for source in ("u8.npy", "f4.npy"):
        assert not again(source)["warnings"]
        assert np.array_equal(read("l.npy"), read("first.npy"))


def test_a_mask_replaces_a_stored_mask_channel(record):
    np.save("u8.npy", with_foreground(255, "u1"))
    record("u8.npy", "--mask-channel", 0)
    np.save("m.npy", boxes() < 3)
    again("u8.npy", "--mask", "m.npy")
    assert np.array_equal(read("l.npy") != 0, boxes() < 3)
    again("u8.npy", "--mask-channel", "none")
    assert read("l.npy").all()


def test_a_missing_mask_is_noted(record):
    record("a.npy", "--mask", "m.npy", "--mask-threshold", 0.5, "--seeds", "m.npy", "--split-seeds")
    assert ["--mask" in note for note in again("a.npy")["notes"]] == [True, False]
    assert not again("a.npy", "--mask", "m.npy", "--seeds", "m.npy")["notes"]
    assert np.array_equal(read("l.npy"), read("first.npy"))


@pytest.mark.parametrize("off", [False, None, "none"])
def test_an_option_is_edited_off(record, off):
    record("a.npy", "--agglomerate", 0.05, agglomerate=off, noise=None)
    report = again("b.npy")
    assert (report["parameters"]["agglomerate"], report["segments"]) == (None, 12)


def test_a_default_is_no_choice(record):
    np.save("inverted.npy", 1 - EXAMPLE.affinities)
    np.save("a.npy", EXAMPLE.affinities)
    record("a.npy", "--offsets", json.dumps(EXAMPLE.offsets))
    assert "--values boundary" in refused("segment", "inverted.npy", "l.npy", "--params", "p.json")


def test_tune_searches_what_was_not_chosen(record):
    record("a.npy", "--min-size", 7)
    np.save("t.npy", boxes())
    flags = ("--params", "p.json", "--out", "-", "--minutes", 0.01, "--quiet")
    trials = json.loads(succeeds("tune", "a.npy", "t.npy", *flags).out)["trials"]
    assert {trial["options"]["min_size"] for trial in trials} == {7}
    assert len({trial["options"].get("agglomerate") for trial in trials}) > 1


def test_series_and_volumes_share_parameters(record):
    np.save("s.npy", np.stack([predicted(boxes())] * 2))
    record("s.npy", "--time", 1)
    assert again("b.npy")["segments"] == again("s.npy", "--time", 0)["segments"] == 12


def test_flags_win_both_ways(record):
    stored = "--per-slice --strides 1,2,2 --random-strides --min-size 5 --small drop"
    record("a.npy", *stored.split())
    assert again("b.npy")["segments"] == 48
    report = again("b.npy", "--no-per-slice", "--strides", "none", "--min-size", 0)
    assert report["segments"] == 12 and report["parameters"]["strides"] is None


def test_stored_offsets_meet_the_metadata(record):
    record("a.npy", "--offsets", json.dumps((ISBI * (1, 2, 2)).clip(-1, 30).tolist()))
    zarr.create_array("b.zarr", data=predicted(boxes()), attributes={"offsets": ISBI.tolist()})
    assert "offsets from --params" in warned("b.zarr", "--params", "p.json")["offsets"]


def test_edited_channels_count(record):
    np.save("more.npy", with_foreground(1, "f4"))
    record("a.npy", channels="1:18")
    assert again("more.npy")["segments"] == 12


def test_a_maps_offsets_and_range_stay_behind():
    np.save("flat.npy", (4095 * membranes(boxes())[0]).astype("u2"))
    np.save("deep.npy", membranes(boxes()))
    succeeds("segment", "flat.npy", "first.npy", "--map", "boundary", "--report", "p.json")
    assert again("deep.npy", "--spacing", "0,1,1")["segments"] > 5


@pytest.mark.parametrize("head", [{"format": 1.0}, {"format": 2, "version": "0", "decided": []}])
def test_other_spellings(head):
    parameters = {"axes": list("czyx"), "offsets": "isbi", "min-size": 3.0}
    Path("p.json").write_text(json.dumps({**head, "parameters": parameters}))
    assert again("a.npy")["parameters"]["min_size"] == 3


def test_a_newer_format_is_refused():
    Path("p.json").write_text('{"format": 3, "parameters": {}}')
    assert "newer mws" in mws("segment", "a.npy", "l.npy", "--params", "p.json").err
