import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mws_cli import InputError
from mws_cli.options.offsets import PRESETS, format_offsets, parse_offsets, preset

STYLES = {
    "json": json.dumps,
    "indented json": lambda rows: json.dumps(rows, indent=2),
    "object": lambda rows: json.dumps({"offset": [9, 9, 9], "neighborhood": rows}),
    "json with text": lambda rows: json.dumps([[str(row[0]), *row[1:]] for row in rows]),
    "tuples": lambda rows: f"offsets = {tuple(rows)}  # (z, y, x), 2 or 3",
    "tuple a line": lambda rows: "\n".join(f"{row},  # [1]" for row in rows),
    "numpy": lambda rows: repr(np.array(rows)),
    "printed numpy": lambda rows: str(np.array(rows)),
    "yaml": lambda rows: "offsets:\n" + "\n".join(f"  - {list(row)}" for row in rows),
    "rows": lambda rows: "# 3 columns\n" + "\n\n".join(" ".join(map(str, row)) for row in rows),
    "csv": lambda rows: "Offsets\n" + "\n".join(",".join(map(str, row)) for row in rows),
    "savetxt": lambda rows: "\n".join("\t".join(f"{step:.18e}" for step in row) for row in rows),
    "typeset": lambda rows: "\n".join(map(str, rows)).replace("-", "−"),
}
offset_lists = st.integers(2, 3).flatmap(
    lambda ndim: st.lists(st.tuples(*[st.integers(-99, 99)] * ndim).filter(any), min_size=1)
)


@given(
    offset_lists,
    st.sampled_from(sorted(STYLES)),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_a_file_in_any_style_gives_its_offsets(tmp_path_factory, rows, style, encoding, newline):
    file = tmp_path_factory.getbasetemp() / "offsets.txt"
    file.write_text(STYLES[style](rows) + "\n", encoding, newline=newline)
    assert parse_offsets(str(file)) == tuple(rows)


@given(offset_lists)
def test_formatted_offsets_parse_to_themselves(rows):
    assert parse_offsets(format_offsets(tuple(rows)), len(rows[0])) == tuple(rows)


@given(st.text('[](){},-+.01e #\n"x:*', max_size=30))
def test_any_text_is_offsets_or_a_clear_error(text):
    try:
        offsets = parse_offsets(f"[{text}")
    except InputError as error:
        assert "--offsets" in str(error)
    else:
        assert all(len(offset) in (2, 3) and any(offset) for offset in offsets)


def test_presets():
    assert [len(preset(name)) for name in PRESETS] == [17, 12, 12, 3]
    assert parse_offsets("Nearest", 2) == ((-1, 0), (0, -1))
    assert preset("isbi-2d", 2)[:3] == ((-1, 0), (0, -1), (-9, 0))


@pytest.mark.parametrize(
    "header",
    [
        "# x,y,z",
        "#X Y Z",
        "x_offset,y_offset,z_offset",
        "offsetX;offsetY;offsetZ",
        "# dx (px), dy (px), dz (px)",
        "# order: xyz",
        '"x","y","z"',
        "# Δx Δy Δz",
        "Offsets\n# x y z\n# by hand\n",
        "# (x, y, z)",
        "xOffset yOffset zOffset",
    ],
)
@pytest.mark.parametrize("rows", ["-1 0 0\n0 2 9", "[[-1, 0, 0],\n [0, 2, 9]]"])
def test_a_header_is_honoured_however_it_spells_the_axes(header, rows, tmp_path):
    if rows.startswith("[") and not header.startswith("#"):
        header = "\n".join(f"# {line}" for line in header.splitlines())
    (tmp_path / "o.txt").write_text(f"{header}\n{rows}\n")
    assert parse_offsets(tmp_path / "o.txt") == ((0, 0, -1), (9, 2, 0))


@pytest.mark.parametrize(
    "text", ["# x and y are finer than z\n-1 0 0\n0 2 9", "# z y x\n-1 0 0\n# x y z\n0 2 9"]
)
def test_other_comments_are_no_header(text, tmp_path):
    (tmp_path / "o.txt").write_text(text)
    assert parse_offsets(tmp_path / "o.txt") == ((-1, 0, 0), (0, 2, 9))


def test_a_header_says_which_column_is_which(tmp_path):
    (tmp_path / "o.csv").write_text("dx;dy;dz\n-1;0;0\n0;2;9\n")
    assert parse_offsets(tmp_path / "o.csv") == ((0, 0, -1), (9, 2, 0))


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("[[-1,0],[0,0]]", r"channel 1, \(0, 0\), is zero"),
        ("[[-1,0],[0,0,1]]", "has 3 numbers"),
        ("[[-1,0],[0,1.5]]", "whole numbers"),
        ("[[-1,0],[0,1]] * 2", "cannot read"),
        ("[[-1,0],[0,3*9]]", "cannot read"),
        ("[[-1,0],[0,1]", "never closed"),
        ("[[1,99999999999]]", "limit"),
        ("isbi3d", "isbi, isbi-2d, cremi, nearest"),
        ([1, 0, 0], "no list of offsets"),
        ([[1, None]], "whole numbers"),
        ([[1, 0]] * 1025, "1,024"),
    ],
)
def test_wrong_offsets_are_named(spec, expected):
    with pytest.raises(InputError, match=expected):
        parse_offsets(spec)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("-1 0\n0 -l\n", "line 2"),
        ("-1 O\n0 -1\n", "line 1"),
        ("z,y,x\nNaN,0,0\n0,-1,0\n", "line 2"),
        ("z,y,x\n#DIV/0!,0,0\n0,-1,0\n", "line 2"),
        ("", "no list"),
        ("-1 0\n" * 300_000, "1 MiB"),
    ],
    ids=["typo", "typo in the first row", "NaN", "error cell", "empty", "huge"],
)
def test_wrong_files_are_named(content, expected, tmp_path):
    (tmp_path / "o.txt").write_text(content)
    with pytest.raises(InputError, match=rf"o\.txt.*{expected}"):
        parse_offsets(tmp_path / "o.txt")


NAMED = "name,z,y,x\nup,-1,0,0\nback,0,-1,0\nleft,0,0,-1\n"


@pytest.mark.parametrize(
    "text",
    [
        f"{NAMED}total,-1,-1,-1\n",
        f"{NAMED}Grand Total:,-1,-1,-1\n".replace(",", "\t"),
        f"{NAMED}Subtotal,-1,-1,-1\nfar,0,-9,0\n",
        "up,-1,0,0\nback,0,-1,0\nleft,0,0,-1\nfar,0,-9,0\n合計,-1,-10,-1\n",
        "offsets:\n up: [-1,0,0]\n back: [0,-1,0]\n left: [0,0,-1]\n sum: [-1,-1,-1]\n",
    ],
)
def test_a_total_under_named_offsets_is_no_offset(text, tmp_path):
    (tmp_path / "o.csv").write_text(text)
    with pytest.raises(InputError, match=r"line 5: .* summary"):
        parse_offsets(tmp_path / "o.csv")


def test_a_named_diagonal_is_no_total(tmp_path):
    (tmp_path / "o.csv").write_text(f"Total of 4 offsets in 3D\n{NAMED}diagonal,-1,-1,-1\n")
    assert parse_offsets(tmp_path / "o.csv") == (*preset("nearest"), (-1, -1, -1))
