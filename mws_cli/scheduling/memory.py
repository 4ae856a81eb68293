"""The memory that this job is granted, and what it has used."""

import os
import re
import resource
import sys
from contextlib import suppress
from pathlib import Path

from mws_cli.scheduling.cpus import cgroup_values, granted_cpus


def memory_limits() -> dict[str, int]:
    """Every limit on this job's memory in bytes, by a name for people."""
    limits = {"this machine's RAM": os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")}
    for name, kind in (("ulimit -v", resource.RLIMIT_AS), ("ulimit -d", resource.RLIMIT_DATA)):
        limits[name] = resource.getrlimit(kind)[0]
    limits["SLURM_MEM_PER_NODE"] = _variable("SLURM_MEM_PER_NODE") << 20
    cpus = _variable("SLURM_CPUS_ON_NODE") or _variable("SLURM_CPUS_PER_TASK") or granted_cpus()
    limits["SLURM_MEM_PER_CPU"] = _variable("SLURM_MEM_PER_CPU") * cpus << 20
    groups = cgroup_values("memory.max", "memory", "memory.limit_in_bytes")
    limits["the cgroup's limit"] = min((int(v) for v in groups if v.isdigit()), default=0)
    return {name: limit for name, limit in limits.items() if limit > 0}


def _variable(name: str) -> int:
    text = os.environ.get(name, "").strip()
    return int(text) if text.isdecimal() else 0


def granted_memory() -> int:
    """The least of RAM, rlimits, Slurm's variables and cgroup limits, in bytes."""
    return min(memory_limits().values())


def peak_memory() -> int:
    """This process's peak resident memory so far, in bytes."""
    # On Linux, getrusage starts from the peak of the process that launched this one.
    with suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text()):
            return int(found[1]) << 10
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak << 10
