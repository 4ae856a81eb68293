"""Kills and twins, with real processes."""

import random
import signal

import numpy as np
import pytest

from mws_cli.blocks import STEPS
from mws_cli.blocks.plan import load_plan
from tests.blocks.support import BLOCKS, LINKED
from tests.faults.processes import FORKS, Fault, ended, launch
from tests.helpers import mws, read, succeeds


@pytest.mark.parametrize("replacing", [False, True])
def test_kills_at_random_moments_in_every_step_change_nothing(job, replacing):
    if replacing:
        succeeds("segment", job.affinities, job.output, "--min-size", 99)
    earlier = read(job.output) if replacing else None
    job.plan("--overwrite")
    chance = random.Random(replacing)
    for step in STEPS:
        kills = 0
        while code := ended(
            launch(
                "blocks",
                "run",
                job.work,
                step,
                fault=Fault("kill", chance.randint(1, 8) + 4 * kills**2),
            )
        ):
            assert code == -signal.SIGKILL
            kills += 1
            if mws("blocks", "status", job.work).status == 0:
                assert job.is_right()
            elif replacing and job.output.exists():
                np.testing.assert_array_equal(read(job.output), earlier)
        assert kills
    assert job.is_right()
    assert not list(job.output.rglob("*.partial"))
    assert set(job.work.parent.iterdir()) == {job.affinities, job.output, job.work}


def test_segment_resumes_after_each_kill(job):
    given, kills = ("segment", job.affinities, job.output, *BLOCKS, "--overwrite"), 0
    while code := ended(launch(*given, fault=Fault("kill", 4 + 30 * kills))):
        assert code == -signal.SIGKILL
        kills += 1
    assert kills >= 3
    assert job.is_right()
    assert set(job.work.parent.iterdir()) == {job.affinities, job.output}


def test_each_step_of_linkage_outlives_a_kill_and_a_twin(job):
    outputs = [job.work.with_name(name) for name in ("f.zarr", "m.csv")]
    job.linked().plan(
        *LINKED, "--fragments-output", outputs[0], "--merges", outputs[1], "--overwrite"
    )
    for step in STEPS[:3]:
        job.run(step)
    for step in load_plan(job.work).steps[3:]:
        command, barrier = ("blocks", "run", job.work, step), FORKS.Barrier(2)
        assert ended(launch(*command, fault=Fault("kill", 4))) == -signal.SIGKILL
        assert list(map(ended, [launch(*command, barrier=barrier) for _ in range(2)])) == [0, 0]
    assert job.is_right()
    merges = len(outputs[1].read_text().splitlines()) - 1
    assert read(outputs[0]).max() - merges == job.expected.max()
    assert set(job.work.parent.iterdir()) == {job.affinities, job.output, job.work, *outputs}


@pytest.mark.parametrize("replacing", [False, True])
def test_every_task_may_run_twice_at_once(job, replacing):
    if replacing:
        succeeds("segment", job.affinities, job.output, "--min-size", 99)
    job.plan("--overwrite")
    for step in STEPS:
        barrier = FORKS.Barrier(2)
        twins = [launch("blocks", "run", job.work, step, barrier=barrier) for _ in range(2)]
        assert list(map(ended, twins)) == [0, 0]
    succeeds("blocks", "status", job.work)
    assert job.is_right()
