"""The CPUs granted to a job."""

import os

import pytest

from mws_cli.scheduling import cpus


@pytest.fixture
def node(monkeypatch, tmp_path):
    """A 64-core node, whose control files the test writes under the returned folder."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    real = cpus.cgroup_values
    monkeypatch.setattr(cpus, "cgroup_values", lambda *names: real(*names, root=tmp_path))
    for names in cpus.SCHEDULER_VARIABLES:
        for name in names:
            monkeypatch.delenv(name, raising=False)
    return tmp_path


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({}, 64),
        ({"SLURM_CPUS_PER_TASK": "8", "SLURM_CPUS_ON_NODE": "4"}, 8),
        ({"SLURM_CPUS_ON_NODE": "4"}, 4),
        ({"NSLOTS": "3"}, 3),
        ({"LSB_DJOB_NUMPROC": "100"}, 64),
        ({"NCPUS": "many", "PBS_NUM_PPN": "2"}, 2),
    ],
)
def test_the_scheduler_limits_the_cpus(node, monkeypatch, environment, expected):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert cpus.granted_cpus() == expected


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}),
        (
            "3:memory:/other\n2:cpu,cpuacct:/job/step",
            {
                "cpu/job/cpu.cfs_quota_us": "150000",
                "cpu/job/cpu.cfs_period_us": "50000",
                "cpu/job/step/cpu.cfs_quota_us": "-1",
                "cpu/job/step/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_a_quota_on_an_ancestor_cgroup_limits_the_cpus(node, membership, files):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {**texts, "proc/self/cgroup": membership}.items():
        (node / name).parent.mkdir(parents=True, exist_ok=True)
        (node / name).write_text(text + "\n")
    assert cpus.granted_cpus() == 3
