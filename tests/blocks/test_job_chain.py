"""Job arrays through a real Slurm, and through stand-ins for every scheduler's commands."""

import os
import shutil
import subprocess
import sys

import pytest

from mws_cli.blocks import STEPS
from tests.helpers import mws, refused, succeeds

# The program, what it prints for job {n}, and how the next job must refer to that one.
SITES = {
    "slurm": ("sbatch", "10{n};cluster", "--dependency=afterok:101"),
    "sge": ("qsub", "10{n}.1-3:1", "101"),
    "lsf": ("bsub", "Job <10{n}> is submitted to default queue <normal>.", "done(101)"),
    "pbs": ("qsub", "10{n}[].head", "depend=afterok:101[].head"),
    "torque": ("qsub", "10{n}[].head", "depend=afterokarray:101[].head"),
}


@pytest.fixture
def programs(tmp_path, monkeypatch):
    """Makes shell scripts that are the only programs on the PATH."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", str(folder))

    def make(name, body):
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)

    return make


def submitting(job, scheduler, *flags):
    return ("blocks", "submit", job.work, "--scheduler", scheduler, "--tasks", 3, *flags)


def recorder(answer):
    """A submit command that keeps its n-th call's arguments in the file n."""
    return (
        'n=1; while [ -e $n ]; do n=$((n + 1)); done; printf "%s\\n" "$@" > $n\n'
        f'echo "{answer.format(n="$n")}"'
    )


@pytest.mark.parametrize("scheduler", SITES)
def test_each_step_waits_for_the_one_before(job, programs, scheduler):
    program, answer, dependency = SITES[scheduler]
    programs(program, recorder(answer))
    flags = ("--partition", "long", "--memory", "4G", "--merge-memory", "64G", "--option=-x 'a b'")
    assert len(succeeds(*submitting(job.plan(), scheduler, *flags)).out.split()) == 4
    calls = [(job.work / "logs" / str(n)).read_text().splitlines() for n in range(1, 5)]
    assert dependency in calls[1]
    assert all("a b" in call for call in calls)
    options = [" ".join(word for word in call if "/" not in word) for call in calls]
    assert ["64g" in text.lower() for text in options] == [False, False, True, False]


def test_the_scripts_keep_odd_names_as_text_and_only_remaining_steps_go(job, programs):
    programs("sbatch", recorder("10{n}"))
    job.plan()
    for step in STEPS[:3]:
        job.run(step)
    job.run("write", "--tasks", 3, "--task", 0)
    job.run("write", "--tasks", 3, "--task", 1)
    assert succeeds(*submitting(job, "slurm")).out == "101\n"
    index = {**os.environ, "SLURM_ARRAY_TASK_ID": "2"}
    subprocess.run([job.work / "scripts/write.sh"], env=index, cwd=job.work / "logs", check=True)
    assert job.is_right()
    assert "Nothing to submit" in succeeds(*submitting(job, "slurm")).err


def test_a_dry_run_prints_the_scripts_and_changes_nothing(job, programs):
    before = set(job.plan().work.rglob("*"))
    text = succeeds(*submitting(job, "torque", "--dry-run", "--time", "2:00:00")).out
    assert text.count("#!/bin/sh") == text.count("walltime=2:00:00") == 4
    assert "afterokarray:EDGES_JOB_ID[]" in text
    assert "afterok:MERGE_JOB_ID " in text
    assert set(job.work.rglob("*")) == before


def test_a_missing_or_refusing_scheduler_is_quoted(job, programs):
    assert "sbatch is not on the PATH" in refused(*submitting(job.plan(), "slurm"))
    programs("sbatch", "echo invalid partition >&2; exit 1")
    outcome = mws(*submitting(job, "slurm"))
    assert outcome.status == 1
    assert "refused the job: invalid partition" in outcome.err


def test_waiting_ends_when_the_jobs_are_gone(job, programs, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)
    programs("bsub", recorder("Job <10{n}>"))
    programs("bjobs", "echo EXIT")
    outcome = mws(*submitting(job.plan(), "lsf", "--wait"))
    assert outcome.status == 1
    assert "not complete" in outcome.out


def test_a_real_slurm_gives_the_same_labels(job, shared):
    if not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))):
        pytest.skip("Slurm is not installed: it needs slurmctld, slurmd, slurm-client and munge")
    if subprocess.run(["unshare", "--uts", "true"], capture_output=True).returncode:
        pytest.skip("a throwaway Slurm needs root, and the right to unshare the host name")
    arguments = submitting(
        job.plan(), "slurm", "--wait", "--time", "0:05:00", "--partition", "main", "--tasks", 2
    )
    command = [shared / "tools/with-slurm", sys.executable, "-m", "mws_cli", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=180)
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(list((job.work / "logs").iterdir())) == 7
    assert job.is_right()
