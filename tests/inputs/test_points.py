"""Seeds as a table of points."""

import gzip
from pathlib import Path

import numpy as np
import pytest

from mws_cli import InputError
from mws_cli.inputs.points import Points
from mws_cli.tables import points
from tests.diagnosis.support import boxes, predicted
from tests.helpers import read, refused, succeeds

SHAPE = boxes().shape
ROWS = [(1, 10, 30, 70), (6, 40, 5, 3)]


def found(text, shape=SHAPE, time=None):
    Path("p.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    voxels, ids = points.read_points(Path("p.csv"), shape, time)
    return [(*voxel, id_) for voxel, id_ in zip(voxels.T.tolist(), ids.tolist(), strict=True)]


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "z,y,x,id\n1,10,30,70\n6,40,5,3\n",
        "6 40 5 3\n1 10 30 70",
        "My seeds\r\n\r\nID;X (px);Y (px);Z;note\r\n70;29,6;10,4;1;a\r\n\r\n3;5;40;6;\r\n",
        ",label,centroid-0,centroid-1,centroid-2\n0,70,1.2,9.5,30\n1,3,6,40,5\n",
        "id,voxels,z_centroid,y_centroid,x_centroid\n70,9,1,10,30\n3,9,6,40,5\n",
        "z\ty\tx\tid\n1\t10\t30\t70.0\n6\t40\t5\t3\n6\t40\t5\t3\n".encode("utf-16"),
        gzip.compress(b"1,10,30,70\n6,40,5,3\n"),
    ],
)
def test_ways_to_save_points(text):
    assert found(text) == ROWS


def test_without_ids_the_rows_count_from_1():
    napari = "index,axis-0,axis-1,axis-2\n0.0,6.0,40.2,4.7\n1.0,1.0,9.9,30.1\n2.0,1,10,30\n"
    assert found(napari) == found("6,40,5\n1,10,30\n") == [(1, 10, 30, 2), (6, 40, 5, 1)]
    assert found("index,axis-0,axis-1\n0,4,5\n", (9, 9)) == found("4,5", (9, 9)) == [(4, 5, 1)]
    assert found("y,x,id\n4,5,18446744073709551615", (1, 9, 9)) == [(0, 4, 5, 2**64 - 1)]


def test_a_leading_axis_is_a_channel_or_the_time():
    text = "index,axis-0,axis-1,axis-2,axis-3\n0,2,1,10,30\n"
    assert found(text) == [(1, 10, 30, 1)]
    assert found(text + "1,4,6,40,5", time=4) == [(6, 40, 5, 2)]
    with pytest.raises(InputError, match=r"line 3: .* another time"):
        found(text + "1,4,6,40,5")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("z,y,x\n1,2,3\n\n30,10,1\n", "line 4: the point lies outside"),
        ("z,y,x\n1,2,3\n1,2,inf\n", "line 3: the point lies outside"),
        ("z,y,x\n1,2,3\n1,2,nan\n", "line 3: the point lies outside"),
        ("z,y,x\n1,2,3\n1,two,3\n", "line 3: 'two' is not a coordinate"),
        ("z,y,x\n1,2,3\n1,2\n", "line 3: the row has 2 fields"),
        ("z,y,x\n1,2,5,3,5\n", "line 2: the row has 5 fields"),
        ("1,2,3,0\n", "line 1: an ID must be 1 or more"),
        ("1,2,3,-4\n", "line 1: an ID must be 1 or more"),
        ("1,2,3,4.5\n", "line 1: '4.5' is not a seed ID"),
        ("1,2,3,4\n1,2,3,5\n", "line 2: an earlier point has this voxel"),
        ("x (nm),y (nm),z (nm)\n1,2,3\n", "Name the columns z,y,x in voxels"),
        ("X,Y,Slice\n1,2,3\n", "Name the columns z,y,x"),
        ("1;1.400;3\n", "line 1: the point in 1.400 may mark"),
        ("index,axis-0,axis-1,axis-2\n0,1,2,3\nTotal,1,2,3", "line 3: 'Total'"),
        ("1,2\n", "line 1: the row has 2 fields"),
        ("z,y,x\n", "no row of numbers"),
        (b"\x1f\x8b\x08", "not a table of text"),
    ],
)
def test_a_bad_row_is_named(text, said):
    with pytest.raises(InputError, match=said):
        found(text)


def test_limits_and_doubts(monkeypatch):
    with pytest.raises(InputError, match="z,y,x or y,x,id"):
        found("0,4,5\n", (9, 9))
    monkeypatch.setattr(points, "LARGEST_FILE", 10)
    with pytest.raises(InputError, match="the limit for a table of points"):
        found("1,2,3\n4,5,6\n")


@pytest.mark.parametrize(
    "flags", [(), ("--roi", "1:5,4:,8:"), ("--block-shape", "4,24,32", "--roi", "1:,4:,2:")]
)
def test_points_give_the_labels_of_their_volume(flags):
    np.save("a.npy", predicted(boxes()))
    seeds = np.zeros(SHAPE, "u1")
    seeds[*np.transpose(ROWS)[:3]] = np.transpose(ROWS)[3]
    np.save("s.npy", seeds)
    np.savetxt("s.csv", ROWS, delimiter=",")
    for name in ("s.npy", "s.csv"):
        command = ("segment", "a.npy", f"{name[2:]}.zarr", "--offsets", "isbi", "--seeds", name)
        succeeds(*command, "--strict", *flags)
    assert np.array_equal(read("csv.zarr"), read("npy.zarr")) and 70 in read("csv.zarr")
    assert "s.csv" in refused(*command, "--overwrite", "--report", "s.csv")


def test_only_the_box_that_is_read_exists():
    found("1,10,30,70\n99999,99999,99999,3\n", huge := (100_000,) * 3)
    assert Points("p.csv", huge, None).read(np.s_[-2:, -2:, -2:]).ravel().tolist() == [0] * 7 + [3]
