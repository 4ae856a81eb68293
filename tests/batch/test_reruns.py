import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from tests.batch.edits import EDITS
from tests.faults.rounds import BLOCKS, READING, save_inputs, undisturbed
from tests.helpers import read, refused, succeeds

KINDS = [("zarr",), ("tif",), ("ome.zarr",), ("zarr", "--zarr-format", 2), ("zarr", *BLOCKS)]


def batch(kind, *flags, source="a.npy"):
    return "batch", source, "--out-dir", "out", "--format", kind, *READING[:-1], *flags


@pytest.fixture(autouse=True)
def inputs(_in_tmp_path):
    save_inputs()


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_output_is_replaced_only_when_asked(kind, edit):
    succeeds(*batch(*kind))
    edit(output := f"out/a.{kind[0]}")
    edited = read(output)
    assert "1 skipped" in succeeds(*batch(*kind)).err
    os.utime("a.npy", (1, 1))
    assert "changed since mws wrote it" in refused(*batch(*kind))
    assert_array_equal(read(output), edited)
    assert "1 earlier output replaced" in succeeds(*batch(*kind), "--overwrite").err


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_an_untouched_output_is_replaced_even_after_a_copy(kind):
    assert "replaced" not in succeeds(*batch(*kind)).err
    shutil.copytree(Path("out").rename("moved"), "out", copy_function=shutil.copy)
    shutil.copy("b.npy", "a.npy")
    assert "1 earlier output replaced" in succeeds(*batch(*kind)).err
    assert_array_equal(
        read(f"out/a.{kind[0]}"), undisturbed("b.npy", BLOCKS if BLOCKS[0] in kind else ())
    )


def stored_elsewhere(kind, array):
    """Write the data anew, and an input that leads to it unless that is there."""
    if kind == "raw":
        array.tofile("data")
    elif kind == "symlink":
        zarr.create_array("data", data=array, overwrite=True)
    else:
        with h5py.File("data", "w") as file:
            file["d"] = array
    if Path("input").exists():
        return
    if kind == "symlink":
        Path("input").mkdir()
        shutil.copy("data/zarr.json", "input")
        return Path("input/c").symlink_to("../data/c")
    with h5py.File("input", "w") as file:
        if kind == "virtual":
            layout = h5py.VirtualLayout(array.shape, array.dtype)
            layout[:] = h5py.VirtualSource("data", "d", array.shape)
            file.create_virtual_dataset("d", layout)
        elif kind == "link":
            file["d"] = h5py.ExternalLink("data", "d")
        else:
            file.create_dataset("d", array.shape, array.dtype, external=[("data", 0, array.nbytes)])


@pytest.mark.parametrize("kind", ["virtual", "link", "raw", "symlink"])
def test_a_change_is_noticed_wherever_the_data_lies(kind):
    stored_elsewhere(kind, np.load("a.npy"))
    succeeds(*batch("zarr", source="input"))
    succeeds("blocks", "plan", "input", "l.zarr", "--work", "w", *READING, *BLOCKS)
    assert "1 skipped" in succeeds(*batch("zarr", source="input")).err
    stored_elsewhere(kind, np.load("b.npy"))
    succeeds(*batch("zarr", source="input"))
    assert_array_equal(read("out/input.zarr"), undisturbed("b.npy", ()))
    assert "has changed" in refused("blocks", "run", "w")


@pytest.mark.parametrize("kind", [("tif",), ("zarr", *BLOCKS)], ids=str)
def test_fragments_and_merges_follow_the_labels_unless_the_table_was_edited(kind):
    flags = ("--fragments-output", "f/{name}.zarr", "--merges", "m/{name}.csv")

    def command(threshold):
        return batch(*kind, "--bias", -0.9, "--agglomerate", threshold, *flags)

    succeeds(*command(0.7))
    assert "1 skipped" in succeeds(*command(0.7)).err
    assert "1 earlier output replaced" in succeeds(*command(0.4)).err
    succeeds("relabel", "f/a.zarr", "m/a.csv", "again.npy")
    assert_array_equal(read("again.npy"), read(f"out/a.{kind[0]}"))
    Path("m/a.csv").write_text(edited := "u,v,score\n1,2,1\n")
    os.utime("m/a.csv", (2e9, 2e9))
    assert "may have been edited" in refused(*command(0.5))
    assert Path("m/a.csv").read_text() == edited
