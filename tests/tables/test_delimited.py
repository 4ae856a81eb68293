"""A CSV as people save it gives the clean file's edges, or names the line."""

import pytest

from mws_cli import InputError
from mws_cli.tables.delimited import parse_table

BIG = 2**64 - 1
ROWS = f"1,2,0.5\n2,{BIG},-1250.25\n7,1,2\n"
CLEAN = "u,v,weight\n" + ROWS
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

VARIANTS = {
    "clean": CLEAN,
    "no header": ROWS,
    "other names": "first,second,strength\n" + ROWS,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", " | "),
    "padding": CLEAN.replace(",", " ,\t"),
    "decimal commas": GERMAN,
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": CLEAN.replace("0.5", '"0,5"').replace("-1250.25", '"-1250,25"'),
    "separator line": "sep=;\n" + GERMAN,
    "byte-order mark": "\ufeff" + ROWS,
    "UTF-16": CLEAN.encode("utf-16"),
    "unmarked UTF-16": ROWS.encode("utf-16-be"),
    "code page": ("Kanten für Probe 7\n" + CLEAN).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "title": "Edges of sample 3,,\nExported 2024\n\n" + CLEAN,
    "comments": "# u,v,weight\n# 5,6,7\n" + ROWS + "# end\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "empty columns": ROWS.replace(",", ",,"),
    "concatenated": CLEAN.replace("7,1", "u,v,weight\n7,1"),
    "typographic minus": CLEAN.replace("-", "−"),
    "IDs as floats": CLEAN.replace("7,1,", "7.0,1.000000000000000000e+00,"),
    "pandas index": f",a,b,c\n0,1,2,0.5\n1,2,{BIG},-1250.25\n2,7,1,2\n",
    "named columns": f"weight,note,source,target\n0.5,x,1,2\n-1250.25,,2,{BIG}\n2,y,7,1\n",
    "weight first": f"weight,a,b\n0.5,1,2\n-1250.25,2,{BIG}\n2,7,1\n",
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_reads_like_the_clean_file(name):
    data = VARIANTS[name]
    edges, weights = parse_table(data if isinstance(data, bytes) else data.encode(), "f", True)
    assert edges.tolist() == [[1, 2], [2, BIG], [7, 1]]
    assert weights.tolist() == [0.5, -1250.25, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u,v,weight\n1,2,high\n1,3,1", "line 2: 'high' is not a weight"),
        ("x1,2,0.5\n1,3,1", "line 1: 'x1' is not a node ID"),
        ("1,2,1\n\n1,3,nan", "line 3: 'nan' is not a weight"),
        ("1,2,1\n#N/A,3,1", "line 2: '#N/A' is not a node ID"),
        ("1,2,1\n1,3", "line 2: the row has 2 fields"),
        ("1,2,0,5", "line 1: .*semicolons"),
        ("1,2,1\n1.5,2,1", "line 2: '1.5' is not a node ID"),
        ("1;2;0,5\n1.000;2;0,5", "line 2: .*thousands"),
        ("1.23457E+15,2,1", "line 1: .*rounded"),
        (f"1,{2**64},1", "line 1: .*64 bits"),
        (f"1,{BIG},1\n-1,2,1", "line 2: .*negative"),
        ("1;2;0,5\n1;3;1.250", "line 2: .*one decimal mark"),
        ("1;2;7\n1;3;1,250", "line 2: .*decimals or thousands"),
        ("some\nprose", "line 2: neither"),
    ],
)
def test_a_fault_is_named_with_its_line(text, message):
    with pytest.raises(InputError, match=f"^edges.csv, {message}"):
        parse_table(text.encode(), "edges.csv", True)


def test_pairs_have_no_weights_and_may_be_none():
    assert parse_table(b"a;b\n1;-2\n", "f", False)[0].tolist() == [[1, -2]]
    assert parse_table(b"u,v\n", "f", False)[0].shape == (0, 2)
