import json
import os
import signal
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mws_cli.batch import sharing
from mws_cli.inputs.footprint import INTERPRETER_BYTES
from tests.diagnosis.support import boxes, predicted
from tests.helpers import mws, read, succeeds

NAMES = [f"{n:02}" for n in range(14)]


@pytest.fixture(autouse=True)
def inputs(_in_tmp_path, monkeypatch):
    monkeypatch.setattr(sharing, "_START_SECONDS", 1e-6)
    for number, name in enumerate(NAMES):
        np.save(name, predicted(boxes((4, 40 + number, 48))))


def batch(folder, threads):
    flags = ("--offsets", "isbi", "--values", "affinity", "--report", "-", "--threads", threads)
    result = mws("batch", "*.npy", "--out-dir", folder, "--format", "tif", *flags)
    return result, [json.loads(line) for line in result.out.splitlines()]


def test_small_files_side_by_side_give_the_same_lines_warnings_and_labels():
    np.save("03", 1 - np.load("03.npy"))
    Path("04.npy").write_text("damaged")
    (_, alone), (result, shared) = batch("alone", 1), batch("shared", 2)
    assert [line["input"] for line in shared] == [f"{name}.npy" for name in NAMES]
    for one, other in zip(alone, shared, strict=True):
        assert (one["status"], one["warnings"]) == (other["status"], other["warnings"])
        if one["status"] == "done":
            assert_array_equal(read(one["output"]), read(other["output"]))
    assert [line.get("threads") for line in shared[:4]] == [2, 2, 1, 1]
    assert "Warning: 03.npy: " in result.err and "13 done, 0 skipped, 1 failed" in result.err


def test_a_large_file_waits_for_the_workers_to_go_and_gets_all_threads(monkeypatch):
    present = []

    @contextmanager
    def pool(workers):
        def submit(function, job):
            (future := Future()).set_result(function(job))
            return future

        present.append(workers)
        yield submit
        present.pop()

    def spied(job, *rest, **more):
        line = original(job, *rest, **more)
        assert not (line and job[0].affinities == "06.npy" and present)
        return line

    original = sharing.segment_unless_done
    monkeypatch.setattr(sharing, "worker_pool", pool)
    monkeypatch.setattr(sharing, "segment_unless_done", spied)
    monkeypatch.setattr(sharing, "_SMALL_BYTES", INTERPRETER_BYTES + (8 << 20))
    np.save("06", predicted(boxes((8, 128, 128))))
    lines = batch("out", 2)[1]
    assert [line["status"] for line in lines] == ["done"] * len(NAMES)
    assert [line["threads"] for line in lines[4:11]] == [1, 1, 2, 2, 2, 1, 1]


def test_the_files_of_a_killed_worker_are_done_again(monkeypatch):
    original = sharing.worker_pool

    @contextmanager
    def doomed(workers):
        with original(workers) as submit:
            os.kill(submit(os.getpid).result(), signal.SIGKILL)
            yield submit

    monkeypatch.setattr(sharing, "worker_pool", doomed)
    flags = ("--offsets", "isbi", "--out-dir", "out", "--threads", 2)
    assert "14 done" in succeeds("batch", "*.npy", *flags).err
