"""Shares, reruns and failures, within this process."""

import errno
import json
import os
import random
import shutil

import numpy as np
import pytest

from mws_cli.blocks import STEPS
from mws_cli.blocks.plan import load_plan
from mws_cli.blocks.steps.write import create_output
from mws_cli.blocks.tasks import _WORK, run_task
from tests.blocks.support import BLOCKS
from tests.helpers import mws, read, refused, succeeds


def status(job):
    outcome = mws("blocks", "status", job.work, "--json")
    return outcome.status, json.loads(outcome.out)["steps"]


def half_written(job, *flags):
    job.plan(*flags)
    for step in STEPS[:3]:
        job.run(step)
    job.run("write", "--tasks", 2, "--task", 0)


@pytest.mark.parametrize("shares", [1, 7])
def test_shares_in_any_order_give_the_same_labels(job, monkeypatch, shares):
    job.plan()
    for step in STEPS:
        assert status(job)[0] == 1
        for index in random.Random(step).sample(range(1, shares + 1), shares):
            monkeypatch.setenv("SGE_TASK_ID", str(index))
            job.run(step, "--tasks", shares)
    assert status(job)[0] == 0
    assert job.is_right()


def test_a_share_of_all_steps_goes_as_far_as_the_others_allow(job):
    job.plan()
    messages = [job.run("--tasks", 2, "--task", turn) for turn in range(6)]
    assert "not complete yet" in messages[0]
    assert "edges" not in messages[0].replace(str(job.output), "")
    assert job.is_right()


def test_a_step_names_the_tasks_that_it_waits_for(job):
    job.plan().run("fragments", "--tasks", 3, "--task", 1)
    outcome = mws("blocks", "run", job.work, "edges", "--tasks", 3, "--task", 0)
    assert outcome.status == 1
    assert "(4 of 6): 0, 2-3, 5; with --tasks 3 they are in shares 0, 2" in outcome.err
    assert "fragments: missing tasks 0, 2-3" in mws("blocks", "status", job.work).out
    report = json.loads(succeeds("blocks", "run", job.work, "--report", "-").out)
    assert report["complete"]
    assert [report["steps"]["fragments"][key] for key in ("ran", "skipped")] == [4, 2]


def test_a_corrupt_chunk_fails_its_tasks_only(job):
    (job.affinities / "c/0/1/1/0").write_bytes(b"junk")
    job.plan("--values", "affinity")
    assert f"{job.affinities}/c/0/1/1/0" in refused("blocks", "run", job.work)
    code, steps = status(job)
    assert (code, steps["fragments"]["done"], len(steps["fragments"]["failed"])) == (1, 2, 4)
    assert "task 0 failed" in mws("blocks", "status", job.work).out
    assert not job.output.exists()


def test_an_unfinished_output_is_marked_and_refused_as_an_input(job):
    half_written(job)
    assert json.loads((job.output / "zarr.json").read_text())["attributes"]["mws"]["unfinished"]
    assert "is unfinished" in refused(
        "segment", job.affinities, job.work / "x.tif", "--seeds", job.output
    )
    assert status(job)[1]["write"]["missing"] == [1, 3, 5]


def test_an_earlier_output_survives_until_the_new_one_is_complete(job):
    succeeds("segment", job.affinities, job.output, "--min-size", 99)
    earlier = read(job.output)
    assert "--overwrite" in refused(*job.planning)
    half_written(job, "--overwrite")
    np.testing.assert_array_equal(read(job.output), earlier)
    job.run()
    assert job.is_right()
    assert set(job.work.parent.iterdir()) == {job.affinities, job.output, job.work}


@pytest.mark.parametrize("flags", [(), ("--overwrite",)])
def test_what_took_the_outputs_place_since_planning_is_safe(job, flags):
    job.plan(*flags)
    job.output.mkdir()
    (job.output / "thesis.tex").write_text("mine")
    assert "other things" in refused("blocks", "run", job.work)
    assert [file.name for file in job.output.iterdir()] == ["thesis.tex"]


def test_a_deleted_output_is_written_again_in_full(job):
    half_written(job)
    for _ in range(2):
        shutil.rmtree(job.output)
        assert status(job)[0] == 1
        assert "write: 6 ran" in job.run()
        assert job.is_right()


@pytest.mark.parametrize("damaged", ["fragments/0/5.npz", "merge/labels.bin"])
def test_a_damaged_work_file_is_made_again(job, damaged):
    job.plan()
    for step in STEPS[:3]:
        job.run(step)
    os.truncate(load_plan(job.work).results / damaged, 100)
    assert "Run the job again" in mws("blocks", "run", job.work).err
    job.run()
    assert job.is_right()


@pytest.mark.parametrize("done", [1, 2, 3])
@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:100],
        lambda data: b"",
        lambda data: bytes(len(data)),
        lambda data: data[::-1].replace(b"emulov", b"emuloV", 1)[::-1],
    ],
    ids=["cut", "empty", "zeros", "renamed"],
)
def test_many_damaged_files_cost_one_rerun(job, done, damage):
    job.plan()
    for step in STEPS[:done]:
        job.run(step)
    for file in load_plan(job.work).results.rglob("*.*"):
        file.write_bytes(damage(file.read_bytes()))
    assert "Run the job again" in mws("blocks", "run", job.work).err
    job.run()
    assert job.is_right()


def test_late_duplicates_do_no_harm(job):
    stale = load_plan(job.plan("--min-size", 99).work)
    job.run()
    current = load_plan(job.plan("--overwrite").work)
    job.run()
    create_output(current)
    for step in STEPS:
        assert run_task(current, step, 0, 1).error is None
        _WORK[step](current, 0, 1)  # As one that began before the job was complete.
        assert "planned anew" in str(run_task(stale, step, 0, 1).error)
    current.output.finish()
    assert job.is_right()
    assert set(job.work.parent.iterdir()) == {job.affinities, job.output, job.work}


def test_segment_resumes_after_a_full_disk_and_counts_what_it_skipped(job, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "")

    given = ("segment", job.affinities, job.output, *BLOCKS, "--report", "-")
    with monkeypatch.context() as patch:
        patch.setattr("mws_cli.volumes.formats.folders.zarr_writer.ZarrWriter.write", full)
        outcome = mws(*given)
    assert outcome.status == 1
    assert "No space left" in outcome.err
    outcome = succeeds(*given)
    assert "Skipped 13 tasks" in outcome.err
    assert set(json.loads(outcome.out)["seconds"]) == {"read", "segment", "write", "total"}
    assert job.is_right()
    assert set(job.work.parent.iterdir()) == {job.affinities, job.output}
    assert "--overwrite" in refused(*given)
