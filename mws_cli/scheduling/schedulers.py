"""What each cluster scheduler's commands look like.

Every option goes on the submit command's line, never into a directive in the script, so that no
path or value passes through a scheduler's own quoting rules. Jobs are submitted from the folder
that is to hold their logs, and arrays run from 1 to N, which every scheduler accepts.
"""

import os
import re
import subprocess
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path

from mws_cli.errors import InputError, RunError
from mws_cli.scheduling.environment import for_jobs
from mws_cli.text.addresses import FILE_VARIABLE, VARIABLE
from mws_cli.text.shell import command_line


@dataclass(frozen=True)
class Resources:
    """What each task of a job asks for. None leaves the choice to the site."""

    partition: str | None = None
    account: str | None = None
    time: str | None = None
    memory: str | None = None
    cpus: int = 1
    options: tuple[str, ...] = ()


@dataclass(frozen=True)
class Job:
    name: str
    script: Path
    logs: Path
    tasks: int
    resources: Resources
    signed_urls: str = field(default="", repr=False)


_QUERY_SECONDS = 120


class Scheduler(ABC):
    program: str
    id_pattern: str
    unknown_job: str  # What a query says of a job that the scheduler has forgotten.
    final_states: tuple[str, ...] = ()
    script_on_stdin = False
    shows_variables = False  # Whether a job's record lists its environment.
    array_mark = ""  # What the ID of an array has after its number.

    @abstractmethod
    def arguments(self, job: Job, after: str | None) -> list[str]:
        """The options that submit a job, to start once job `after` has ended."""

    @abstractmethod
    def query(self, job_id: str) -> list[str]:
        """The command that asks about a job."""

    def states(self, answer: str) -> list[str]:
        """The state of each job or task that a query lists."""
        return answer.split()

    def command(self, job: Job, after: str | None) -> list[str]:
        script = [] if self.script_on_stdin else [str(job.script)]
        return [self.program, *self.arguments(job, after), *job.resources.options, *script]

    def command_line(self, job: Job, after: str | None) -> str:
        """The submit command as one would type it."""
        redirect = f" < {command_line(job.script)}" if self.script_on_stdin else ""
        return command_line(*self.command(job, after)) + redirect

    def check_secrets(self, job: Job) -> None:
        if job.signed_urls and self.shows_variables:
            raise InputError(
                f"The input needs a secret from {VARIABLE}, which {self.program} would copy into "
                "the job's record, where qstat shows it. Put the signed URLs in a file that only "
                f"you can read, one a line, set {FILE_VARIABLE} to its path, and unset {VARIABLE}."
            )

    def submit(self, job: Job, after: str | None) -> str:
        """Queue the job, and return its ID."""
        script = job.script.read_bytes() if self.script_on_stdin else b""
        command = self.command(job, after)
        accepted, answer, complaint = _call(command, script, job.logs, signed_urls=job.signed_urls)
        found = re.search(self.id_pattern, answer, re.MULTILINE)
        if accepted and found:
            return found[1]
        fault = "gave no job ID" if accepted else "refused the job"
        raise RunError(
            f"{self.program} {fault}: {(complaint + answer).strip()}\n"
            f"The command was: {self.command_line(job, after)}"
        )

    def has_ended(self, job_id: str) -> bool | None:
        """None if the scheduler gives no answer, which says nothing of the job."""
        try:
            answered, answer, complaint = _call(self.query(job_id), timeout=_QUERY_SECONDS)
        except subprocess.TimeoutExpired:
            return None
        if re.search(self.unknown_job, answer + complaint):
            return True
        states = self.states(answer)
        if not answered or (complaint.strip() and not states):
            return None
        return all(state in self.final_states for state in states)


class Slurm(Scheduler):
    program = "sbatch"
    id_pattern = r"^(?:Submitted batch job )?(\d+)(?:;.*)?$"
    unknown_job = "Invalid job id"
    final_states = (
        "COMPLETED",
        "CANCELLED",
        "FAILED",
        "TIMEOUT",
        "OUT_OF_MEMORY",
        "NODE_FAIL",
        "BOOT_FAIL",
        "DEADLINE",
        "PREEMPTED",
    )

    def arguments(self, job: Job, after: str | None) -> list[str]:
        wanted, array = job.resources, job.tasks > 1
        return [
            "--parsable",
            f"--job-name={job.name}",
            f"--output={self._log(job)}",
            f"--cpus-per-task={wanted.cpus}",
            *_given(array and job.tasks, "--array=1-{}"),
            *_given(after, "--dependency=afterok:{}", "--kill-on-invalid-dep=yes"),
            *_given(wanted.partition, "--partition={}"),
            *_given(wanted.account, "--account={}"),
            *_given(wanted.time, "--time={}"),
            *_given(_size(wanted.memory), "--mem={}"),
        ]

    def _log(self, job: Job) -> str:
        """Slurm reads the folder as part of the pattern, and fails a job that cannot log."""
        folder = str(job.logs).replace("%", "%%")
        name = f"{job.name}-{'%A-%a' if job.tasks > 1 else '%j'}.log"
        return os.devnull if "\\" in folder else f"{folder}/{name}"  # No pattern can spell that.

    def query(self, job_id: str) -> list[str]:
        return ["squeue", "--noheader", "--all", "--states=all", "--format=%T", "--jobs", job_id]


class GridEngine(Scheduler):
    program = "qsub"
    id_pattern = r"^(?:Your job(?:-array)? )?(\d+)\b"
    unknown_job = "jobs do not exist"
    shows_variables = True

    def arguments(self, job: Job, after: str | None) -> list[str]:
        wanted = job.resources
        return [
            *("-terse", "-N", job.name, "-S", "/bin/sh", "-V", "-cwd", "-j", "y"),
            *_given(job.tasks > 1 and job.tasks, "-t", "1-{}"),
            *_given(after, "-hold_jid", "{}"),
            *_given(wanted.cpus > 1 and wanted.cpus, "-pe", "smp", "{}"),
            *_given(wanted.partition, "-q", "{}"),
            *_given(wanted.account, "-P", "{}"),
            *_given(wanted.time, "-l", "h_rt={}"),
            *_given(_size(wanted.memory), "-l", "h_vmem={}"),
        ]

    def query(self, job_id: str) -> list[str]:
        return ["qstat", "-j", job_id]

    def states(self, answer: str) -> list[str]:
        return ["listed"] * bool(answer.strip())


class Lsf(Scheduler):
    program = "bsub"
    id_pattern = r"^Job <(\d+)>"
    unknown_job = "is not found"
    final_states = ("DONE", "EXIT", "ZOMBI")
    script_on_stdin = True

    def arguments(self, job: Job, after: str | None) -> list[str]:
        wanted = job.resources
        return [
            *("-J", f"{job.name}[1-{job.tasks}]" if job.tasks > 1 else job.name),
            *("-o", f"{job.name}-%J-%I.log"),
            *_given(after, "-w", "done({})", "-ti"),
            *_given(wanted.cpus > 1 and wanted.cpus, "-n", "{}", "-R", "span[hosts=1]"),
            *_given(wanted.partition, "-q", "{}"),
            *_given(wanted.account, "-P", "{}"),
            *_given(_without_seconds(wanted.time), "-W", "{}"),
            *_given(_size(wanted.memory, "B"), "-M", "{}", "-R", "rusage[mem={}]"),
        ]

    def query(self, job_id: str) -> list[str]:
        return ["bjobs", "-noheader", "-o", "stat", job_id]


class Pbs(Scheduler):
    """OpenPBS and PBS Professional, which reject an array of one and arrays that cannot rerun."""

    program = "qsub"
    id_pattern = r"^(\d+(?:\[\])?(?:\.\S+)?)$"
    unknown_job = "Unknown Job Id|Job has finished"
    final_states = ("C", "F", "X")  # Torque lists a completed job for some minutes.
    array_mark = "[]"
    shows_variables = True

    def arguments(self, job: Job, after: str | None) -> list[str]:
        wanted = job.resources
        return [
            *("-N", job.name, "-S", "/bin/sh", "-V", "-j", "oe", "-r", "y"),
            *self._layout(job, after),
            *_given(wanted.partition, "-q", "{}"),
            *_given(wanted.account, "-A", "{}"),
            *_given(wanted.time, "-l", "walltime={}"),
        ]

    def _layout(self, job: Job, after: str | None) -> list[str]:
        memory = "".join(_given(_size(job.resources.memory, "B"), ":mem={}")).lower()
        return [
            *_given(job.tasks > 1 and job.tasks, "-J", "1-{}"),
            *_given(after, "-W", "depend=afterok:{}"),
            *("-l", f"select=1:ncpus={job.resources.cpus}{memory}"),
        ]

    def query(self, job_id: str) -> list[str]:
        return ["qstat", job_id]

    def states(self, answer: str) -> list[str]:
        """Each row starts with a job's ID, and ends with its state and its queue."""
        rows = (line.split() for line in answer.splitlines() if line[:1].isdigit())
        return [row[-2:][0] for row in rows]


class Torque(Pbs):
    def _layout(self, job: Job, after: str | None) -> list[str]:
        condition = "afterokarray" if after and self.array_mark in after else "afterok"
        return [
            *_given(job.tasks > 1 and job.tasks, "-t", "1-{}"),
            *_given(after, "-W", f"depend={condition}:{{}}"),
            *("-l", f"nodes=1:ppn={job.resources.cpus}"),
            *_given(_size(job.resources.memory, "B").lower(), "-l", "mem={}"),
        ]


SCHEDULERS: dict[str, Scheduler] = {
    "slurm": Slurm(),
    "sge": GridEngine(),
    "lsf": Lsf(),
    "pbs": Pbs(),
    "torque": Torque(),
}


def _given(value: object, *words: str) -> list[str]:
    """The words with the value filled in, or nothing without a value."""
    return [word.format(value) for word in words] if value else []


def _size(memory: str | None, suffix: str = "") -> str:
    """`4G` or `4gb` in a scheduler's spelling. Any other form is the user's, and is kept."""
    found = re.fullmatch(r"(\d+) ?([KMGT])(?:I?B)?", (memory or "").upper())
    return f"{found[1]}{found[2]}{suffix}" if found else memory or ""


def _without_seconds(time: str | None) -> str | None:
    """`H:MM:SS` as `H:MM`, rounded up."""
    found = re.fullmatch(r"(\d+):(\d\d):(\d\d)", time or "")
    if not found:
        return time
    hours, minutes = divmod(int(found[1]) * 60 + int(found[2]) + (int(found[3]) > 0), 60)
    return f"{hours}:{minutes:02}"


def _call(
    command: list[str],
    stdin: bytes = b"",
    cwd: Path | None = None,
    timeout: float | None = None,
    signed_urls: str = "",
) -> tuple[bool, str, str]:
    try:
        done = subprocess.run(
            command,
            input=stdin,
            cwd=cwd,
            env=for_jobs(signed_urls),
            capture_output=True,
            timeout=timeout,
        )
    except FileNotFoundError:
        raise InputError(
            f"{command[0]} is not on the PATH. Run this on the cluster's login node, check "
            "--scheduler, or add --dry-run to see the scripts."
        ) from None
    out, err = (stream.decode(errors="replace") for stream in (done.stdout, done.stderr))
    return done.returncode == 0, out, err
