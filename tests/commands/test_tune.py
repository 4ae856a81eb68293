import json
import shlex
import signal

import numpy as np
import pytest
import zarr

from mws_cli.example.imaging import make_example
from mws_cli.tuning.space import Space
from tests.helpers import OFFSETS, affinities_of, cells, mws, read, refused, succeeds

EXAMPLE = make_example((4, 96, 96))


@pytest.fixture(autouse=True)
def three_channels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    zarr.create_array("a b.zarr", data=EXAMPLE.affinities[:3], attributes={"offsets": OFFSETS[:3]})
    np.save("truth.npy", EXAMPLE.truth)


def tuned(*flags):
    return json.loads(succeeds("tune", "a b.zarr", "truth.npy", "--out", "-", *flags).out)


def test_the_command_and_the_file_give_the_labels_that_were_scored(tmp_path):
    printed = succeeds("tune", "a b.zarr", "truth.npy", "--out", "p.json", "--plot", "p.png").out
    result = json.loads((tmp_path / "p.json").read_text())
    succeeds(*shlex.split(printed)[1:])
    succeeds("segment", "a b.zarr", "again.npy", "--params", "p.json")
    np.testing.assert_array_equal(read("labels.zarr"), read("again.npy"))
    held_out = ("--slices", result["parts"]["held_out"].split(",")[0], "--json")
    scores = json.loads(succeeds("evaluate", "again.npy", "truth.npy", *held_out).out)
    assert result["gain_holds"] and result["parts"]["choosing"] != result["parts"]["held_out"]
    assert scores["vi_split"] + scores["vi_merge"] == pytest.approx(
        result["best"]["held_out"]["vi"]
    )
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_threads_change_nothing_and_given_flags_stay():
    result = tuned("--min-size", 7, "--threads", 1)
    assert result == tuned("--min-size", 7, "--threads", 3)
    assert {trial["options"]["min_size"] for trial in result["trials"]} == {7}


def test_a_gain_that_does_not_hold_is_dropped():
    truth = cells((4, 40, 40), 9)
    values = affinities_of(truth, noise=0.3)
    zarr.create_array("a b.zarr", data=values, attributes={"offsets": OFFSETS}, overwrite=True)
    truth[:2] = 1  # Here, merging everything is best.
    np.save("truth.npy", truth)
    result = tuned()
    assert result["best"]["choosing"]["vi"] < result["plain"]["choosing"]["vi"]
    assert not result["gain_holds"] and result["parameters"]["agglomerate"] is None


def test_a_truth_of_another_shape_or_without_labels_is_refused():
    np.save("small.npy", EXAMPLE.truth[:, :50])
    assert "--roi" in refused("tune", "a b.zarr", "small.npy")
    np.save("empty.npy", 0 * EXAMPLE.truth)
    assert "no labelled" in refused("tune", "a b.zarr", "empty.npy")


def test_the_search_starts_from_auto_and_keeps_3d():
    result = tuned("--score-per-slice")
    methods = {trial["options"].get("fragment_method") for trial in result["trials"]}
    assert methods == {None, "distance"} and not result["parameters"]["per_slice"]
    assert result["best"]["held_out"]["vi"] <= result["auto"]["held_out"]["vi"]
    report = succeeds("segment", "a b.zarr", "l.npy", "--auto", "--report", "-").out
    assert result["auto"]["options"].items() <= json.loads(report)["parameters"].items()


@pytest.mark.parametrize("flags", [("--map", "interior"), ("--auto",)])
def test_a_map_is_tuned_and_its_command_gives_the_labels_of_its_file(flags):
    np.save("map.npy", EXAMPLE.affinities[1:3].mean(axis=0))
    printed = succeeds("tune", "map.npy", "truth.npy", *flags, "--out", "p.json").out
    succeeds(*shlex.split(printed)[1:])
    succeeds("segment", "map.npy", "again.npy", "--params", "p.json")
    np.testing.assert_array_equal(read("labels.zarr"), read("again.npy"))


def test_a_stop_keeps_the_trials_and_is_reported(monkeypatch, tmp_path):
    assert tuned("--minutes", 1e-9)["stopped_by"] == "minutes"
    monkeypatch.setattr(Space, "neighbours", lambda *_: signal.raise_signal(signal.SIGINT))
    outcome = mws("tune", "a b.zarr", "truth.npy", "--out", "p.json")
    result = json.loads((tmp_path / "p.json").read_text())
    assert (outcome.status, result["stopped_by"]) == (130, "interrupt") and result["gain_holds"]


def test_the_plot_may_not_replace_the_parameters():
    assert "both" in refused("tune", "a b.zarr", "truth.npy", "--out", "x.png", "--plot", "./x.png")


def test_a_membrane_map_as_truth_is_doubted():
    np.save("m.npy", (EXAMPLE.affinities[1:3].min(axis=0) > 0.5) * np.uint8(255))
    assert "--membranes" in refused("tune", "a b.zarr", "m.npy", "--strict")
