import json
import signal
import subprocess
import sys
import time

import pytest

from mws_cli.blocks import engines
from mws_cli.blocks.plan import load_plan
from mws_cli.scheduling.memory import peak_memory
from tests.blocks.support import BLOCKS
from tests.helpers import mws, refused, succeeds

WITH_WORKERS = (
    "from mws_cli.blocks import engines; engines.POOL_VOXELS = 0\n"
    "from mws_cli.commands.app import main; main()"
)


@pytest.fixture
def with_workers(monkeypatch):
    monkeypatch.setattr(engines, "POOL_VOXELS", 0)


@pytest.fixture(scope="module")
def dask_address():
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    loopback = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    worker = {"cls": distributed.Nanny, "options": {**loopback, "nthreads": 1}}
    with distributed.SpecCluster(
        scheduler={"cls": distributed.Scheduler, "options": {**loopback, "port": 0}},
        workers={"a": worker, "b": worker},
    ) as cluster:
        yield cluster.scheduler_address


def test_worker_processes_give_the_same_labels(job, with_workers):
    given = ("segment", job.affinities, job.output, *BLOCKS, "--threads", 2, "--report", "-")
    report = json.loads(succeeds(*given).out)
    steps = report["blocks"]["steps"]
    assert report["peak_memory_bytes"] > steps["merge"]["largest_process_bytes"]
    assert job.is_right()


def test_the_memory_granted_limits_the_workers(job, with_workers, monkeypatch):
    plan = load_plan(job.plan().work)
    monkeypatch.setattr(engines, "granted_memory", lambda: 9 * plan.task_bytes // 2)
    assert engines.LocalEngine(threads=64).workers(plan, 12) == 3
    assert engines.LocalEngine(threads=2).workers(plan, 12) == 2


def test_an_error_in_a_worker_is_reported_as_such(job, with_workers):
    (job.affinities / "c/0/0/0/0").write_bytes(b"junk")
    flags = (*BLOCKS, "--threads", 2, "--values", "affinity")
    assert "c/0/0/0/0" in refused("segment", job.affinities, job.output, *flags)
    assert not job.output.exists()


@pytest.mark.parametrize(("number", "code"), [(signal.SIGKILL, -9), (signal.SIGTERM, 143)])
def test_no_worker_outlives_its_parent(job, number, code):
    job.plan("--block-shape", "1,2,2")
    command = [sys.executable, "-c", WITH_WORKERS, "blocks", "run", job.work, "--threads", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not job.ledger("fragments").state().done:
            time.sleep(0.02)
        process.send_signal(number)
        _, errors = process.communicate(timeout=30)  # The workers hold this pipe too.
    assert process.returncode == code
    assert "Traceback" not in errors


def test_dask_gives_the_same_labels(job, dask_address):
    given = ("segment", job.affinities, job.output, *BLOCKS, "--dask", dask_address)
    peak_before = peak_memory()
    report = json.loads(succeeds(*given, "--report", "-").out)
    merge = report["blocks"]["steps"]["merge"]
    assert (
        report["peak_memory_bytes"] >= peak_before + merge["largest_process_bytes"]
    )  # A worker's.
    assert job.is_right()


def test_dask_runs_every_step_of_linkage(job, dask_address):
    assert "link-2: 3 ran" in job.linked().run("--dask", dask_address)
    assert job.is_right()


def test_a_failure_on_dask_names_the_chunk(job, dask_address):
    (job.affinities / "c/0/0/0/0").write_bytes(b"junk")
    job.plan("--values", "affinity")
    assert "c/0/0/0/0" in refused("blocks", "run", job.work, "--dask", dask_address)
    assert mws("blocks", "status", job.work).status == 1


@pytest.mark.parametrize("address", ["", "foo://", "tcp://"])
def test_what_is_no_address_is_refused(job, address):
    pytest.importorskip("distributed", reason="the dask extra is not installed")
    given = ("segment", job.affinities, job.output, *BLOCKS, "--dask", address)
    assert "is no address" in refused(*given)


def test_without_dask_the_install_command_is_given(job, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    job.plan()
    assert "[dask]" in refused("blocks", "run", job.work, "--dask", "inproc://unused")


def test_dask_without_workers_and_then_without_a_scheduler(job):
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    loopback = {
        "host": "127.0.0.1",
        "port": 0,
        "dashboard": False,
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.SpecCluster(
        scheduler={"cls": distributed.Scheduler, "options": loopback}
    ) as cluster:
        command = [sys.executable, "-m", "mws_cli", "blocks", "run", job.plan().work, "--dask"]
        process = subprocess.Popen(
            [*command, cluster.scheduler_address], stderr=subprocess.PIPE, text=True
        )
        assert "has no workers" in process.stderr.readline() + process.stderr.readline()
    (last,) = process.communicate(timeout=60)[1].splitlines()
    assert process.returncode == 1 and "went away during the fragments step" in last
