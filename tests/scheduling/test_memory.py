import resource

import pytest

from mws_cli.scheduling import memory
from mws_cli.text.wording import format_bytes


@pytest.mark.parametrize(
    ("variables", "megabytes"),
    [
        ({"SLURM_MEM_PER_NODE": "300"}, 300),
        ({"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_PER_TASK": "1", "SLURM_CPUS_ON_NODE": "2"}, 200),
        ({"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_PER_TASK": "4"}, 400),
        ({"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "2", "SLURM_MEM_PER_NODE": "0"}, 200),
    ],
)
def test_slurm_grants_memory(variables, megabytes, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert memory.granted_memory() == megabytes << 20


def test_the_tightest_cgroup_counts(monkeypatch):
    monkeypatch.setattr(memory, "cgroup_values", lambda *_: ["max", "7000", "9000"])
    assert memory.granted_memory() == 7000


def test_an_rlimit_counts(monkeypatch):
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: (5000 if kind == resource.RLIMIT_AS else -1, -1)
    )
    assert memory.granted_memory() == 5000


def test_sizes_for_people():
    sizes = map(format_bytes, (12, 999_999, 1.5e9, 2e15))
    assert list(sizes) == ["12 B", "1 MB", "1.5 GB", "2.0 PB"]
