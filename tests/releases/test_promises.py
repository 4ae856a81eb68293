"""What each release stored still opens, and what was written against it still works."""

import json
import os
import shlex
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mws_cli.volumes import open_spatial
from tests.batch.edits import EDITS
from tests.helpers import mws, read, succeeds
from tests.releases import record
from tests.releases.observe import form, here, observe

FOLDER = Path(__file__).parent
pytestmark = pytest.mark.skipif(not here("").is_dir(), reason="the stored paths need /proc")


@pytest.fixture(autouse=True, params=sorted(path.stem for path in FOLDER.glob("*.json")))
def release(request, tmp_path, monkeypatch):
    """A release's version, in a folder with all that it stored."""
    with tarfile.open(FOLDER / f"{request.param}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return request.param


def broken(released, now, where=""):
    """The places where something released is gone or has changed."""
    if where.endswith("/required") and set(now) <= set(released):
        return []
    if not (isinstance(released, dict) and isinstance(now, dict)):
        return [] if released == now else [f"{where}: {released} became {now}"]
    places = (
        broken(old, now.get(key, "nothing"), f"{where}/{key}") for key, old in released.items()
    )
    return [place for found in places for place in found]


def test_only_additions_pass():
    assert not broken({"a": {"b": 1}}, {"a": {"b": 1, "c": 2}, "d": 3})
    assert broken({"a": {"b": 1}, "c": None}, {"a": {"b": 2}}) == [
        "/a/b: 1 became 2",
        "/c: None became nothing",
    ]


def test_commands_flags_statuses_keys_signatures_and_labels_stay(release):
    released = json.loads((FOLDER / f"{release}.json").read_text())
    assert not broken(released, json.loads(json.dumps(observe())))


@pytest.mark.parametrize("name", record.OUTPUTS)
def test_labels_open_whole_and_can_be_replaced(name, release):
    lies_on_image = name.startswith("image") and release != "0.1.0"
    place = ((1, 1, 1), (0, 0, 0)) if lies_on_image else ((40, 4, 4), (80, 8, 12))
    with open_spatial(name) as labels:
        assert_array_equal(labels.read(), np.load("expected.npy"))
        assert (labels.geometry.voxel_size, labels.geometry.origin or (0, 0, 0)) == place
        assert labels.record["version"] == release
        assert labels.record["parameters"]["min_size"] == 3
    succeeds("segment", "affs.zarr", name, *record.FLAGS, "--overwrite")
    assert_array_equal(read(name), np.load("expected.npy"))


@pytest.mark.parametrize("kind", record.BATCH_FORMATS)
def test_a_batch_output_is_still_skipped(kind):
    assert json.loads(succeeds(*record.batch(kind), "--report", "-").out)["status"] == "skipped"


@pytest.mark.parametrize("kind", record.BATCH_FORMATS)
@pytest.mark.parametrize("edit", [None, *EDITS])
def test_an_outdated_batch_output_is_replaced_unless_it_was_edited(kind, edit):
    if edit:
        edit(f"batch/affs.{kind}")
    os.utime("mask.npy")
    outcome = mws(*record.batch(kind))
    assert ("changed since" if edit else "1 earlier output replaced") in outcome.err
    assert outcome.status == (2 if edit else 0)


@pytest.mark.parametrize("replanned", [False, True])
@pytest.mark.parametrize("step", [*record.STEPS, "all"])
def test_a_work_folder_resumes_to_the_end(step, replanned):
    work = here(f"after-{step}")
    before = json.loads(mws("blocks", "status", work, "--json").out)["steps"]
    done = sum(state["done"] for state in before.values())
    assert done == {"plan": 0, "fragments": 6, "edges": 12, "merge": 13, "write": 16}.get(step, 19)
    if replanned:
        succeeds(*record.planning(step))
    steps = json.loads(succeeds("blocks", "run", work, "--report", "-").out)["steps"]
    assert sum(state["skipped"] for state in steps.values()) == done
    assert_array_equal(read(f"after-{step}.zarr"), np.load("expected-in-blocks.npy"))


def stored(name):
    if not Path(name).exists():
        pytest.skip(f"this release had nothing like {name}")


def test_a_work_folder_resumes_after_its_contacts():
    stored("after-contacts")
    outcome = succeeds("blocks", "run", here("after-contacts"), "--report", "-")
    assert json.loads(outcome.out)["steps"]["contacts"]["skipped"] == 6
    assert_array_equal(read("after-contacts.zarr"), np.load("expected-linked.npy"))


def test_a_work_folder_resumes_between_its_rounds():
    stored("after-link-1")
    outcome = succeeds("blocks", "run", here("after-link-1"), "--report", "-")
    assert json.loads(outcome.out)["steps"]["link-1"]["skipped"] == 6
    assert_array_equal(read("after-link-1.zarr"), np.load("expected-linked.npy"))


def test_a_table_of_merges_gives_the_same_labels():
    stored("merges.csv")
    succeeds("relabel", "fragments.zarr", "merges.csv", "again.npy")
    assert_array_equal(read("again.npy"), read("reported.npy"))


@pytest.mark.parametrize("name", record.PARAMS)
def test_a_params_file_gives_the_same_labels(name):
    stored(f"{name}.json")
    succeeds("segment", "affs.zarr", "again.npy", "--params", f"{name}.json", *record.PARAMS[name])
    assert_array_equal(read("again.npy"), read(f"{name}.npy"))


def test_job_scripts_still_run():
    Path("python").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} "$@"\n')
    Path("python").chmod(0o755)
    for step in record.STEPS[1:]:
        for index in "1" if step == "merge" else "12":
            variables = {**os.environ, "SLURM_ARRAY_TASK_ID": index}
            subprocess.run(["sh", f"after-submit/scripts/{step}.sh"], check=True, env=variables)
    assert_array_equal(read("after-submit.zarr"), np.load("expected-in-blocks.npy"))


def test_a_model_predicts_the_same_and_a_checkpoint_resumes():
    pytest.importorskip("torch", reason="the train extra (PyTorch) is not installed")
    succeeds("predict", "model.pt", "raw.npy", "again.npy")
    assert_allclose(read("again.npy"), read("predicted.npy"), atol=1e-4)
    outcome = succeeds(*record.TRAIN, "killed.pt", *record.NETWORK, "--iterations", 3, "--json")
    report = json.loads(outcome.out)
    assert (report["resumed_at"], report["iterations"]) == (1, 3)
    assert not broken(json.loads(Path("training.json").read_text()), form(report))
