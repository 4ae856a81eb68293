"""An output never destroys anything but an earlier result, and that only on request."""

import h5py
import numpy as np
import pytest
import tifffile
import zarr

from mws_cli.inputs.arrays import Inputs
from tests.helpers import OFFSETS, affinities_of, cells, read, refused, succeeds

AFFINITIES = affinities_of(cells(), noise=0.6)
IMAGE = np.random.default_rng(0).integers(0, 256, (6, 20, 24), np.uint8)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working directory with a bit of everything."""
    monkeypatch.chdir(tmp_path)
    group = zarr.open_group("g.zarr")
    group.create_array("affs", data=AFFINITIES, attributes={"offsets": OFFSETS})
    group.create_array("raw", data=IMAGE)
    tifffile.imwrite("raw.tif", IMAGE)
    np.save("floats.npy", AFFINITIES[0])
    np.save("mask.npy", cells())
    with h5py.File("h.h5", "w") as file:
        file["volumes/labels"], file["raw"] = cells(), IMAGE
    zarr.create_array("annotated.zarr", data=cells())
    for name in ("things.zarr/notes.txt", "annotated.zarr/notes.txt", "text.tif"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("mine")
    (tmp_path / "link.zarr").symlink_to("g.zarr/affs")
    (tmp_path / "twin.npy").hardlink_to("mask.npy")
    return tmp_path


@pytest.mark.parametrize(
    ("output", "reason"),
    [
        ("g.zarr/affs", "is the input"),
        ("link.zarr", "is the input"),
        ("mask.npy", "is the input"),
        ("twin.npy", "is the input"),
        ("g.zarr", "contains the input"),
        ("g.zarr/affs/labels", "inside the input"),
        ("g.zarr/raw/labels", "inside the array"),
        ("g.zarr/raw", "only a label array"),
        ("raw.tif", "only a label array"),
        ("floats.npy", "only a label array"),
        ("text.tif", "only a label array"),
        ("things.zarr", "folder of other things"),
        ("annotated.zarr", "notes.txt"),
        ("h.h5/raw", "only a label array"),
        ("h.h5/volumes", "other arrays"),
        ("h.h5/raw/labels", "inside the dataset"),
        ("h.h5", "h.h5/labels"),
        ("raw.tif/labels.tif", "not a folder"),
        ("labels.nii", ".ome.zarr"),
        ("", "empty"),
    ],
)
def test_refused_before_any_work_even_with_overwrite(output, reason, folder, monkeypatch):
    monkeypatch.setattr(Inputs, "load", None)
    before = {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
    assert reason in refused("segment", "g.zarr/affs", output, "--mask", "mask.npy", "--overwrite")
    assert {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")} == before


@pytest.mark.parametrize("output", ["l.tif", "l.npy", "l.zarr", "l.ome.zarr", "g.zarr/l", "h.h5/l"])
def test_an_earlier_result_needs_overwrite(output, folder):
    succeeds("segment", "g.zarr/affs", output, "--dtype", "uint8", "--roi", "0:2,:,:")
    assert "--overwrite" in refused("segment", "g.zarr/affs", output)
    assert len(read(output)) == 2
    succeeds("segment", "g.zarr/affs", output, "--overwrite")
    assert len(read(output)) == 6


@pytest.mark.parametrize("dtype", ["uint16", "int64"])
def test_another_tools_labels_may_be_replaced(dtype, folder):
    tifffile.imwrite("theirs.tif", cells((2, 20, 24)).astype(dtype))
    succeeds("segment", "g.zarr/affs", "theirs.tif", "--overwrite")
    assert len(read("theirs.tif")) == 6


def test_a_link_is_written_through(folder):
    (folder / "elsewhere").mkdir()
    (folder / "l.zarr").symlink_to("elsewhere")
    succeeds("segment", "g.zarr/affs", "l.zarr")
    assert (folder / "l.zarr").is_symlink() and len(read("elsewhere")) == 6


@pytest.mark.parametrize(
    "flags",
    [
        ("--report", "mask.npy"),
        ("--report", "g.zarr/zarr.json"),
        ("--report", "things.zarr"),
        ("--report", "l.tif"),
        ("--report", "raw.tif/r.json"),
        ("--report", "p.png", "--preview", "p.png"),
        ("--preview", "raw.tif"),
    ],
)
def test_reports_and_previews_replace_no_data(flags, folder):
    assert flags[1] in refused("segment", "g.zarr/affs", "l.tif", *flags)
    assert not (folder / "l.tif").exists()
