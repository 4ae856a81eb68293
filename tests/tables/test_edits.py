"""A table of edits as people save it gives the clean file's rows, or names the line."""

import numpy as np
import pytest

from mws_cli import InputError
from mws_cli.tables.edits import MAP, MERGES, read_edits

BIG = 2**64 - 1


@pytest.fixture
def edits(tmp_path):
    def read(text):
        (tmp_path / "t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_edits(str(tmp_path / "t.csv"))

    return read


@pytest.mark.parametrize(
    "text",
    [
        f"1,2,0.5\n{BIG},3,1",
        f"u;v;score\r\n1;2;0,5\r\n{BIG};3;1".encode("utf-16"),
        f"Sample,3\n\nScore,note,U,V\n0.5,wrong?,1,2\n1,,{BIG},3",
        f"# u,v,score\n1 2 0.5\n{BIG} 3 1",
        f",first,second,score\n0,1,2,0.5\n1,{BIG},3,1",
        f"Merges of sample A\n1,2,0.5,,\n{BIG},3,1,,",
    ],
)
def test_merges(edits, text):
    found = edits(text)
    assert (found.columns, found.pairs.tolist()) == (MERGES, [[1, 2], [BIG, 3]])
    assert found.scores.tolist() == [0.5, 1]


@pytest.mark.parametrize(
    "text",
    [
        "1,2\n7,0",
        "label\tid\n2\t1\n0\t7",
        "id,voxels,label\n1,30,2\n7,4,0",
        "id,label,why\n1,2,same cell\n7,0",
        "from,to\n1,2\n7,0",
        ",old,new\n0,1,2\n1,7,0",
    ],
)
def test_a_map(edits, text):
    found = edits(text)
    assert (found.columns, found.pairs.tolist()) == (MAP, [[1, 2], [7, 0]])


@pytest.mark.parametrize(("text", "columns"), [("u;v;score\n\n", MERGES), ("id,label", MAP)])
def test_a_header_alone_has_no_rows(edits, text, columns):
    assert (edits(text).columns, edits(text).pairs.shape) == (columns, (0, 2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header and no row"),
        ("id,label\nfive,six\n1,2", "line 2: 'five' is not"),
        ("id,label\nfive,six", "line 2: 'five' is not"),
        ("u,v,score\n1,2\n2,3,1", "line 2: the row has 2 fields"),
        ("1,2\n2,3,1", "line 2: the row has 3 fields"),
        ("1,2,1\n2,3", "line 2: the row has 2 fields"),
        ("id,label\n1,2\n\n# old\n3,-1", "line 5: -1 is negative"),
        ("id,voxels,x_min\n1,2,3", "line 2: cannot tell"),
        ("1,2,3,4", "line 1: cannot tell"),
    ],
)
def test_a_fault_is_named_with_its_line(edits, text, message):
    with pytest.raises(InputError, match=message):
        edits(text)


def test_numpys_formats(tmp_path):
    def read(name, save, *array, **arrays):
        save(tmp_path / name, *array, **arrays)
        return read_edits(str(tmp_path / name))

    assert read("t.npy", np.save, [[1, 2]]).columns == MAP
    assert read("t.npy", np.save, [[1, 2, 0.5]]).scores.tolist() == [0.5]
    assert read("t.npz", np.savez, u=[BIG], v=[2], score=[1]).pairs.tolist() == [[BIG, 2]]
    with pytest.raises(InputError, match="row 2: the score is NaN"):
        read("t.npy", np.save, [[1, 2, 1], [1, 3, np.nan]])
    with pytest.raises(InputError, match="one score for each"):
        read("t.npz", np.savez, u=[1], v=[2], score=[1, 1])
    with pytest.raises(InputError, match="neither"):
        read("t.npy", np.save, 3)
