"""Fixtures for every test."""

import fcntl
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

SHARED = Path(os.environ.get("MWS_SHARED", Path(__file__).resolve().parents[2] / "shared"))


@pytest.fixture(scope="session")
def shared():
    """The folder with the ISBI 2012 data and the Slurm launcher, which is not in the repository."""
    if not (SHARED / "isbi2012").is_dir():
        pytest.skip("the ISBI 2012 data is absent: set MWS_SHARED to the folder with isbi2012/")
    return SHARED


@pytest.fixture
def with_slurm(shared, tmp_path_factory):
    """The words that run a command beside a throwaway Slurm, of which only one can run."""
    if not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))):
        pytest.skip("Slurm is not installed: it needs slurmctld, slurmd, slurm-client and munge")
    if subprocess.run(["unshare", "--uts", "true"], capture_output=True).returncode:
        pytest.skip("a throwaway Slurm needs root, and the right to unshare the host name")
    with (tmp_path_factory.getbasetemp().parent / "slurm.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield shared / "tools/with-slurm", "timeout", "300"


@pytest.fixture(scope="session")
def isbi(shared, tmp_path_factory):
    """A folder with the ISBI affinities as affs.npy, affs.tif and affs.zarr. Do not change it."""
    if "MWS_ISBI" in os.environ:
        return Path(os.environ["MWS_ISBI"])
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "isbi"
    with folder.with_suffix(".lock").open("w") as lock:  # The first worker makes it for all.
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "done").exists():
            command = [sys.executable, shared / "isbi2012/make_affinities.py", folder]
            subprocess.run(command, check=True, env={**os.environ, "OPENBLAS_NUM_THREADS": "1"})
            (folder / "done").touch()
    return folder
