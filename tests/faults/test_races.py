"""Runs that aim at one place at once. Each that exits with 0 has its result there afterwards."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from mws_cli.errors import RunError
from mws_cli.volumes import Layout, check_output, create_volume, write_volume
from mws_cli.volumes.saving import turns
from tests.faults.processes import at_once
from tests.faults.rounds import BLOCKS, INPUTS, READING, save_inputs, undisturbed
from tests.helpers import cells, mws, read, refused, succeeds

NAMES = ["l.tif", "l.npy", "l.zarr", "l.ome.zarr", "g.zarr/l", "l.h5/l"]


@pytest.fixture(autouse=True)
def inputs(_in_tmp_path):
    save_inputs()


def test_datasets_for_one_hdf5_file_are_all_there():
    with h5py.File("u.h5", "w") as file:
        file["mine"] = 7
    assert (
        at_once([("segment", INPUTS[n % 2], f"u.h5/deep/{n}", *READING) for n in range(6)])
        == [0] * 6
    )
    for n in range(6):
        assert_array_equal(read(f"u.h5/deep/{n}"), undisturbed(INPUTS[n % 2], ()))
    with h5py.File("u.h5") as file:
        assert file["mine"][()] == 7


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("version", [2, 3])
def test_an_images_list_and_its_consolidated_metadata_miss_nobody(version):
    np.save("truth.npy", cells())
    succeeds(
        "affinities", "truth.npy", "i.ome.zarr", "--offsets", "nearest", "--zarr-format", version
    )
    zarr.consolidate_metadata("i.ome.zarr")
    commands = [
        ("segment", "a.npy", f"i.ome.zarr/labels/{n}", *READING, *BLOCKS * (n % 2))
        for n in range(6)
    ]
    assert at_once(commands, tell=True) == [0] * 6
    listed, real = (
        zarr.open_group("i.ome.zarr", mode="r", use_consolidated=use) for use in (True, False)
    )
    attributes = dict(listed["labels"].attrs)
    assert sorted(attributes.get("ome", attributes)["labels"]) == list("012345")
    members = [
        {name: dict(node.attrs) for name, node in group.members(max_depth=None)}
        for group in (listed, real)
    ]
    assert members[0] == members[1] and listed["labels/5/0"][:].any()


@pytest.mark.parametrize("name", NAMES)
def test_of_runs_for_one_output_only_one_succeeds(name):
    sources = INPUTS * 2
    statuses = at_once([("segment", source, name, *READING) for source in sources])
    assert sorted(statuses) == [0, 2, 2, 2]
    assert_array_equal(read(name), undisturbed(sources[statuses.index(0)], ()))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("earlier", [False, True])
def test_overwrite_spares_what_arrived_during_the_run(name, earlier):
    if earlier:
        write_volume(check_output(name), cells(seed=1))
    slow = create_volume(check_output(name, overwrite=True), Layout(cells().shape, "u4"))
    with pytest.raises(RunError, match="Something else wrote"), slow as writer:
        writer.write((0, 0, 0), cells())
        write_volume(check_output(name, overwrite=True), cells(seed=1))
    assert_array_equal(read(name), cells(seed=1))


def test_a_job_in_blocks_spares_it_too_and_can_be_planned_again():
    planning = (
        "blocks",
        "plan",
        "a.npy",
        "l.zarr",
        "--work",
        "w",
        *READING,
        *BLOCKS,
        "--overwrite",
    )
    succeeds(*planning)
    succeeds("segment", "b.npy", "l.zarr", *READING)
    assert "Something else wrote" in mws("blocks", "run", "w").err
    assert_array_equal(read("l.zarr"), undisturbed("b.npy", ()))
    succeeds(*planning)
    assert "write: 0 ran" in succeeds("blocks", "run", "w").err
    assert_array_equal(read("l.zarr"), undisturbed("a.npy", BLOCKS))


def test_tables_are_not_lost_either():
    for n in range(4):
        Path(f"{n}.csv").write_text(f"{n},9,1\n")
    statuses = at_once([("cluster", f"{n}.csv", "nodes.csv") for n in range(4)])
    assert statuses.count(0) == 1 and f"\n{statuses.index(0)},1" in Path("nodes.csv").read_text()


def test_duplicate_tasks_of_a_batch_all_succeed():
    assert at_once([("batch", *INPUTS, "--out-dir", "out", *READING)] * 3, tell=True) == [0] * 3


def test_a_stalled_turn_is_ended_and_its_owner_cannot_write(monkeypatch):
    monkeypatch.setattr(turns, "PATIENCE_SECONDS", 0.1)
    with turns.turn(Path("file")) as stalled:
        stalled.new.write_text("stalled")
        with turns.turn(Path("file")) as other:
            other.new.write_text("other")
            other.publish()
        with pytest.raises(FileNotFoundError):
            stalled.publish()
    assert Path("file").read_text() == "other" and not list(Path().glob(".mws*"))


def test_a_result_that_a_kill_left_aside_is_put_back(monkeypatch):
    monkeypatch.setattr(turns, "PATIENCE_SECONDS", 0.1)
    write_volume(check_output("l.zarr"), cells())
    desk = turns._place(Path("l.zarr")) / "another-machine"
    desk.mkdir(parents=True)
    Path("l.zarr").rename(desk / "old")
    assert "exists" in refused("segment", "a.npy", "l.zarr", *READING)
    assert_array_equal(read("l.zarr"), cells())
    assert not list(Path().glob(".mws*"))
