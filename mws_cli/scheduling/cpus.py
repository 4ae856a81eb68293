"""How many CPUs this process may use, which on a cluster is seldom all that the node has."""

import math
import os
from pathlib import Path

from mws_cli.options.parsers import parse_integers

SCHEDULER_VARIABLES = (
    ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"),
    ("NSLOTS",),
    ("LSB_DJOB_NUMPROC",),
    ("NCPUS", "PBS_NUM_PPN"),
)


def granted_cpus() -> int:
    """The least of the affinity mask, the cgroup quota and the scheduler's grant."""
    mask = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(mask or 1, *_quotas(), *_scheduler_grants(), 2**31)


def thread_count(threads: int | None) -> int:
    """The threads asked for, or else the CPUs granted."""
    return granted_cpus() if threads is None else parse_integers(threads, "threads")[0]


def cgroup_values(v2_file: str, controller: str, v1_file: str, root: Path = Path("/")) -> list[str]:
    """A control file's text in this process's cgroup and in each ancestor that has it.

    Slurm sets its limits above the process's own group.
    """
    values = []
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        mount = root / "sys/fs/cgroup" / (controller if controllers else "")
        path = Path(group.lstrip("/"))
        for folder in (path, *path.parents):
            values.append(_read(mount / folder / (v1_file if controllers else v2_file)))
    return [value for value in values if value]


def _quotas() -> list[int]:
    quotas = cgroup_values("cpu.max", "cpu", "cpu.cfs_quota_us")
    periods = cgroup_values("cpu.max", "cpu", "cpu.cfs_period_us")
    pairs = ((q.split()[0], p.split()[-1]) for q, p in zip(quotas, periods, strict=False))
    return [math.ceil(int(q) / int(p)) for q, p in pairs if q.isdigit() and int(q) and int(p)]


def _scheduler_grants() -> list[int]:
    grants = []
    for names in SCHEDULER_VARIABLES:
        texts = (os.environ.get(name, "") for name in names)
        grants += [int(text) for text in texts if text.isdecimal() and int(text)][:1]
    return grants


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
