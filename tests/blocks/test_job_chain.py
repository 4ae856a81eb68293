"""Job arrays through a real Slurm, and through stand-ins for every scheduler's commands."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from mws_cli.blocks import STEPS
from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import load_plan
from tests.blocks.support import LINKED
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


def test_the_steps_of_linkage_are_chained_with_the_memory_of_the_merge(job, programs):
    programs("sbatch", recorder("{n}"))
    steps = load_plan(job.plan(*LINKED).work).steps
    succeeds(*submitting(job, "slurm", "--memory", "4G", "--merge-memory", "64G"))
    for n, step in enumerate(steps[1:], 2):
        call = (job.work / "logs" / str(n)).read_text()
        assert f"afterok:{n - 1}\n" in call and call.endswith(f"{step}.sh\n")
        assert ("=64G" in call) == (step not in ("edges", "contacts", "write"))
    assert len(steps) == 13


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


PBS_ROW = "echo 'Job id Name User Time Use S Queue'; echo '104[].head mws-write me 0 {} batch'"
# The query, and its answers for a job that is live and for one that has ended.
QUERIES = {
    "slurm": (
        "squeue",
        ["echo FAILED; echo PENDING", "echo SUSPENDED"],
        ["echo CANCELLED", "true", "echo error: Invalid job id specified >&2; exit 1"],
    ),
    "sge": ("qstat", ["echo job_number: 104"], ["echo Following jobs do not exist: >&2; exit 1"]),
    "lsf": (
        "bjobs",
        ["echo DONE; echo UNKWN", "echo PSUSP"],
        ["echo DONE; echo EXIT", "echo 'Job <104> is not found' >&2"],
    ),
    "pbs": (
        "qstat",
        [PBS_ROW.format("B"), PBS_ROW.format("H")],
        ["echo qstat: 104[].head Job has finished, use -x or -H >&2; exit 35"],
    ),
    "torque": (
        "qstat",
        [PBS_ROW.format("E")],
        [PBS_ROW.format("C"), "echo qstat: Unknown Job Id Error 104 >&2; exit 153"],
    ),
}


@pytest.mark.parametrize("scheduler", SITES)
def test_waiting_outlasts_silence_and_ends_with_the_jobs(job, programs, scheduler, monkeypatch):
    (query, live, ended), pauses = QUERIES[scheduler], []
    silent = ["echo cannot connect to the server >&2; exit 1", "exit 1", "echo busy >&2"]
    programs(SITES[scheduler][0], recorder(SITES[scheduler][1]))
    job.plan()
    for last in ended:
        answers = [answer for answer in (*silent, *live) for _ in range(3)]
        pauses.clear()

        def sleep(seconds, answers=answers, last=last):
            pauses.append(seconds)
            programs(query, answers[len(pauses) - 1] if len(pauses) <= len(answers) else last)

        monkeypatch.setattr("mws_cli.blocks.waiting.time", SimpleNamespace(sleep=sleep))
        outcome = mws(*submitting(job, scheduler, "--wait"))
        assert (outcome.status, len(pauses)) == (1, len(answers) + 2)
        assert "not complete" in outcome.out and outcome.err.count(f"{query} gives no answer") == 1


def test_waiting_allows_for_an_output_that_shows_a_minute_late(job, programs, monkeypatch):
    programs("qsub", recorder("10{n}[].head"))
    programs("qstat", PBS_ROW.format("C"))
    job.plan()
    for step in STEPS[:3]:
        job.run(step)
    pauses = []
    sleep = lambda seconds: pauses.append(seconds) or (sum(pauses) > 60 and job.run())  # noqa: E731
    monkeypatch.setattr("mws_cli.blocks.waiting.time", SimpleNamespace(sleep=sleep))
    assert "Complete" in succeeds(*submitting(job, "torque", "--wait")).out


def test_no_variable_of_the_submitting_job_goes_along(job, programs, monkeypatch):
    for name in ("NSLOTS", "NCPUS", "PBS_ARRAYID", "SLURM_MEM_PER_CPU", "SLURM_CONF", "MINE"):
        monkeypatch.setenv(name, "50")
    programs("qsub", "export -p > variables; echo 1")
    succeeds(*submitting(job.plan(), "sge"))
    passed = re.findall(r"(\w+)=.50", (job.work / "logs/variables").read_text())
    assert sorted(passed) == ["MINE", "SLURM_CONF"]


@pytest.mark.parametrize("work", ["-w", "two\n#$ lines\ntouch x"])
def test_an_odd_work_folder_stays_text(job, work, monkeypatch):
    monkeypatch.chdir(job.work.parent)
    said = succeeds(*job.planning, f"--work={work}").err
    run_here = re.search("Run it here: +mws (.*)", said)[1]
    scripts = succeeds(
        "blocks", "submit", f"./{work}", "--scheduler", "sge", "--tasks", 1, "--dry-run"
    ).out
    assert all(
        line.startswith(("# Sub", "#!", "n=", "exec ")) for line in scripts.splitlines() if line
    )
    subprocess.run(["sh", "-c", scripts], check=True)
    assert not len(Ledger(load_plan(work), "fragments").state().pending)
    subprocess.run(
        ["bash", "-c", f"{shlex.quote(sys.executable)} -m mws_cli {run_here}"], check=True
    )
    assert job.is_right()


def test_a_real_slurm_from_inside_a_small_job_with_a_filtered_queue(job, with_slurm, tmp_path):
    flags = ("--time", "0:05:00", "--partition", "main", "--tasks", 2, "--memory", "4G", "--wait")
    submit = shlex.join(
        map(str, (sys.executable, "-m", "mws_cli", *submitting(job.linked(), "slurm", *flags)))
    )
    code = "from mws_cli.scheduling.memory import granted_memory; print(granted_memory() >> 20)"
    granted = shlex.join([sys.executable, "-c", code])
    script = f"""set -e
        sbatch --wait -o granted.log -n 2 -c 1 --mem-per-cpu=1G --wrap {shlex.quote(granted)}
        SQUEUE_STATES=R sbatch --wait -o wait.log --mem-per-cpu=50M --wrap {shlex.quote(submit)}"""
    command = [*with_slurm, "sh", "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, [done.stderr, *map(Path.read_text, tmp_path.glob("*.log"))]
    assert (tmp_path / "granted.log").read_text().split() == ["2048"]
    assert len(list((job.work / "logs").iterdir())) == sum(
        min(2, load_plan(job.work).task_count(step)) for step in load_plan(job.work).steps
    )
    assert job.is_right()
