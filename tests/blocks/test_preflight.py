import json
import shutil

import numpy as np
import pytest

from mws_cli.blocks.plan import load_plan
from tests.blocks.support import BLOCKS, save_affinities
from tests.helpers import mws, read, refused, succeeds


@pytest.mark.parametrize(
    ("output", "flags", "message"),
    [
        ("labels.tif", BLOCKS, "Zarr, N5 or precomputed"),
        ("affs.zarr", (*BLOCKS, "--overwrite"), "is the input"),
        ("b.zarr", ("--block-shape", "8,8"), "needs 3"),
        ("b.zarr", ("--block-shape", "0,8,8"), "at least 1"),
        ("b.zarr", ("--block-shape", "8,8,8", "--halo", "1"), "needs 3"),
        ("b.zarr", ("--halo", "1,1,1"), "Add --block-shape"),
        ("b.zarr", ("--dask", "inproc://unused"), "Add --block-shape"),
    ],
)
def test_a_wrong_request_is_refused_and_leaves_nothing(job, output, flags, message):
    assert message in refused("segment", job.affinities, job.work.with_name(output), *flags)
    assert list(job.work.parent.iterdir()) == [job.affinities]


def test_a_block_too_large_for_the_memory_is_refused_when_run(job, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "20")
    job.plan()  # A login node's memory says nothing of the workers'.
    assert "smaller --block-shape" in refused("blocks", "run", job.work)
    job.run("--ignore-memory")
    assert job.is_right()


def test_the_work_folder_may_not_lie_in_the_input(job):
    job.work = job.affinities / "work"
    assert "Put it elsewhere" in refused(*job.planning)
    assert not job.work.exists()


def test_the_halo_defaults_to_suit_the_offsets_on_the_axes_that_are_cut(job):
    succeeds(*job.planning[:6], "--block-shape", "3,99,9")
    assert load_plan(job.work).halo == (6, 0, 10)


def test_a_plan_runs_from_another_folder(job, monkeypatch, tmp_path):
    monkeypatch.chdir(job.work.parent)
    succeeds("blocks", "plan", "affs.zarr", "labels.zarr", "--work", "work", *BLOCKS)
    monkeypatch.chdir(tmp_path)
    job.run()
    assert job.is_right()


def test_the_same_plan_again_keeps_the_work(job):
    job.plan().run("fragments")
    assert "fragments: 0 ran" in job.plan().run()
    assert "write: 0 ran" in job.plan().run()
    assert job.is_right()


def test_changed_parameters_never_reuse_work(job):
    job.plan().run()
    assert "Add --overwrite" in refused(*job.planning, "--min-size", "30")
    job.plan("--min-size", "30", "--overwrite")
    assert mws("blocks", "status", job.work).status == 1
    assert "fragments: 6 ran" in job.run()
    assert np.bincount(read(job.output).ravel())[1:].min() >= 30
    assert len(list(job.work.glob("job-*"))) == 1


def test_a_changed_input_never_reuses_work(job):
    save_affinities(job.affinities, seed=1)
    job.plan().run("fragments")
    save_affinities(job.affinities)
    for command in (["run"], ["submit", "--scheduler", "slurm", "--tasks", "2", "--dry-run"]):
        assert "has changed" in refused("blocks", *command, job.work)
    assert "has changed" in mws("blocks", "status", job.work).out
    assert "fragments: 6 ran" in job.plan("--overwrite").run()
    assert job.is_right()


def test_with_a_large_input_the_merge_step_notices_the_change(job, monkeypatch):
    monkeypatch.setattr("mws_cli.blocks.runner._FILES_THAT_EVERY_SHARE_CHECKS", 0)
    job.plan().run("fragments")
    job.run("edges")
    save_affinities(job.affinities, seed=1)
    assert "has changed" in refused("blocks", "run", job.work, "--tasks", "2", "--task", "0")


def test_a_complete_job_outlives_its_input_but_not_a_change_to_it(job):
    job.plan().run()
    save_affinities(job.affinities, seed=1)
    assert mws("blocks", "status", job.work).status == 1
    shutil.rmtree(job.affinities)
    assert "Complete" in succeeds("blocks", "status", job.work).out


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format": 99}, "newer mws"), ({"halo": [0, 0, 0]}, "edited"), ({"job": "../.."}, "edited")],
)
def test_a_newer_or_edited_plan_is_refused(job, change, message):
    file = job.plan().work / "plan.json"
    file.write_text(json.dumps({**json.loads(file.read_text()), **change}))
    assert message in refused("blocks", "run", job.work)
    assert message in refused(*job.planning, "--overwrite")


def test_a_folder_without_a_plan_is_named(tmp_path):
    assert f"{tmp_path} holds no plan" in refused("blocks", "status", tmp_path)
