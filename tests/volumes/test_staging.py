"""A kill, a signal or a full disk during writing leaves the earlier output intact."""

import os
import resource
import signal
import subprocess
import sys

import numpy as np
import pytest
import zarr

from mws_cli.volumes import check_output, write_volume
from mws_cli.volumes.saving import turns
from tests.helpers import OFFSETS, cells, mws, read, succeeds

OUTPUTS = ["l.tif", "l.npy", "l.zarr", "l.ome.zarr", "g.zarr/labels", "l.h5/labels"]

# Forks a writer for each output, which is killed half way through. One start-up serves them all.
KILLED_WRITERS = """
import os, signal, sys
import h5py, numpy as np, tifffile, zarr
from mws_cli.volumes import Layout, check_output, write_volume

def kill(fraction):
    if fraction >= 0.5:
        os.kill(os.getpid(), signal.SIGKILL)

for path in sys.argv[1:]:
    if not os.fork():
        labels = np.ones((4, 600, 600), "u4")
        layout = Layout(labels.shape, "u4", chunks=(1, 600, 600))
        write_volume(check_output(path, True), labels, layout, progress=kill)
        os._exit(0)
    assert os.waitstatus_to_exitcode(os.wait()[1]) == -signal.SIGKILL
"""


@pytest.fixture
def source(tmp_path, monkeypatch):
    """Noise, whose labels compress badly, beside an earlier result in every format."""
    monkeypatch.chdir(tmp_path)
    noise = np.random.default_rng(0).random((7, 6, 64, 64), np.float32)
    zarr.open_group("g.zarr").create_array("affs", data=noise, attributes={"offsets": OFFSETS})
    for output in OUTPUTS:
        write_volume(check_output(output), cells())
    return "g.zarr/affs"


def test_a_kill_leaves_the_earlier_output_and_the_next_run_tidies_up(source, tmp_path):
    affinities = read(source)
    subprocess.run([sys.executable, "-c", KILLED_WRITERS, *OUTPUTS], check=True)
    assert len(list(tmp_path.glob(".mws-partial-*"))) == len(OUTPUTS)
    assert sorted(zarr.open_group("g.zarr", mode="r")) == ["affs", "labels"]
    assert np.array_equal(read(source), affinities)
    for output in OUTPUTS:
        assert np.array_equal(read(output), cells())
        succeeds("segment", source, output, "--overwrite")
    assert not list(tmp_path.rglob(".mws*"))


def test_a_full_disk_leaves_the_earlier_output(source, tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for output in OUTPUTS:
        room = 4000 + (os.stat("l.h5").st_size if ".h5" in output else 0)  # noqa: PTH116
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            outcome = mws("segment", source, output, "--overwrite")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert outcome.status == 1 and f"Could not write {output}" in outcome.err
        assert np.array_equal(read(output), cells())
    assert not list(tmp_path.rglob(".mws*"))


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2"])
def test_a_signal_cleans_up_and_sets_the_status(name, source, tmp_path, monkeypatch):
    number = getattr(signal, name)
    if signal.getsignal(number) == signal.SIG_IGN and name == "SIGHUP":
        pytest.skip("the tests run under nohup")
    monkeypatch.setattr(
        "mws_cli.volumes.saving.turns.Turn.publish", lambda *_: signal.raise_signal(number)
    )
    outcome = mws("segment", source, "l.zarr", "--overwrite")
    assert outcome.status == 128 + number and name in outcome.err
    assert np.array_equal(read("l.zarr"), cells()) and not list(tmp_path.rglob(".mws*"))


def test_a_folder_is_replaced_where_the_file_system_cannot_swap(source, tmp_path, monkeypatch):
    monkeypatch.setattr(turns, "_exchange", lambda *_: False)
    succeeds("segment", source, "l.zarr", "--overwrite")
    assert read("l.zarr").shape == (6, 64, 64) and not list(tmp_path.rglob(".mws*"))
