import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import cells, read, refused, succeeds


def weights(path):
    from mws_cli.network.model import read_contents

    return np.concatenate(
        [w.numpy().ravel() for w in read_contents(Path(path))["weights"].values()]
    )


def test_the_loss_falls_and_the_rand_score_rises(trained):
    model, outcome = trained
    first, *_, last = json.loads(outcome.out)["checks"]
    assert last["iteration"] == 150
    assert last["loss"] < 0.7 * first["loss"]
    assert last["rand_score"] > first["rand_score"] + 0.2
    assert not model.with_name("model.pt.checkpoint").exists()


def test_a_killed_run_resumes_to_the_same_weights(train_command):
    command = train_command("killed.pt", "--iterations", 40, "--json")
    checkpoint = Path("killed.pt.checkpoint")
    with subprocess.Popen([sys.executable, "-m", "mws_cli", *map(str, command)]) as process:
        while not checkpoint.exists() and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    assert not Path("killed.pt").exists()
    assert "width" in refused(*command, "--width", 4)
    assert "images or labels" in refused(*command, "--slices", "0:5")
    assert json.loads(succeeds(*command).out)["resumed_at"] > 0
    succeeds(*train_command("whole.pt", "--iterations", 40))
    assert np.array_equal(weights("killed.pt"), weights("whole.pt"))


def test_only_the_chosen_sections_are_learnt_from(example):
    np.save("raw.npy", read(example / "raw.tif")[1:4])
    np.save("labels.npy", read(example / "truth.tif")[1:4])
    flags = ("--offsets", "nearest", "--iterations", 2, "--width", 4, "--threads", 2)
    succeeds("train", "raw.npy", "labels.npy", "cut.pt", *flags)
    for labels in (example / "truth.tif", "labels.npy"):
        succeeds(
            "train", example / "raw.tif", labels, "m.pt", *flags, "--slices", "1:4", "--overwrite"
        )
        assert np.array_equal(weights("m.pt"), weights("cut.pt"))


def test_minutes_end_the_run(train_command):
    outcome = succeeds(*train_command("m.pt", "--minutes", 0.002, "--iterations", 10**6, "--json"))
    report = json.loads(outcome.out)
    assert report["seconds"] >= 0.12
    assert report["checks"][-1]["iteration"] == report["iterations"] < 10**6


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        ("--minutes", 0),
        ("--levels", 1),
        ("--patch", "3,16,16"),
        ("--patch", "64"),
        ("--slices", "4:9"),
        ("--device", "cuda:99"),
        ("--learning-rate", "nan"),
    ],
)
def test_wrong_settings_are_named(train_command, flag, value):
    assert flag in refused(*train_command("m.pt", flag, value))


def test_data_that_cannot_teach_is_refused(example):
    np.save("cells.npy", cells((40, 40)))
    np.save("flat.npy", np.ones((40, 40)))
    np.save("nan.npy", np.full((40, 40), np.nan))
    np.save("image.npy", read(example / "raw.tif")[0, :40, :40])
    np.save("small.npy", cells((20, 20)))

    def message(raw, labels, offsets="isbi-2d"):
        return refused("train", f"{raw}.npy", f"{labels}.npy", "m.pt", "--offsets", offsets)

    assert "flat grey" in message("flat", "cells")
    assert "two labels" in message("cells", "flat")
    assert "RAW LABELS" in message("cells", "image")
    assert "NaN" in message("nan", "cells")
    assert "one shape" in message("cells", "small")
    assert "never fit" in message("small", "small")
    assert "isbi-2d" in message("cells", "cells", "isbi")


def test_overwrite_replaces_only_a_model(trained, train_command, example):
    Path("notes.txt").write_text("mine")
    assert "--overwrite" in refused(*train_command(trained[0]))
    refused(*train_command("notes.txt", "--overwrite"))
    refused(*train_command(example / "raw.tif", "--overwrite"))
    assert Path("notes.txt").read_text() == "mine"


def test_without_pytorch_the_install_command_is_given(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    assert "[train]" in refused("train", "r.tif", "l.tif", "m.pt", "--offsets", "isbi")
    assert "[train]" in refused("predict", "m.pt", "r.tif", "a.zarr")


def test_a_background_is_learnt_as_zero(example):
    truth = read(example / "truth.tif")[0]
    truth = truth * (truth % 2)
    np.save("truth.npy", truth)
    np.save("raw.npy", (truth > 0).astype("f4"))
    flags = ("--offsets", "isbi-2d", "--width", 8, "--levels", 2, "--patch", "48,48")
    flags += ("--threads", 1, "--iterations", 150, "--background-label", 0)
    succeeds("train", "raw.npy", "truth.npy", "m.pt", *flags)
    advice = succeeds("predict", "m.pt", "raw.npy", "a.npy").err
    assert advice.endswith("mws segment a.npy segments.tif --auto\n")
    nearest = read("a.npy")[0]
    assert nearest[truth == 0].mean() < 0.2 and nearest[truth > 0].mean() > 0.6
