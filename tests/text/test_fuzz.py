"""Whatever our parsers are given, they return a result or raise InputError."""

import os
from contextlib import suppress
from dataclasses import fields

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mws_cli import InputError
from mws_cli.batch.listing import expand, read_list
from mws_cli.batch.names import name_fields
from mws_cli.options.arrangement import Header
from mws_cli.options.declarations import Options
from mws_cli.options.offsets import parse_offsets
from mws_cli.options.resolution import resolve
from mws_cli.tables.files import read_table
from tests.helpers import OFFSETS

WORDS = [
    *[
        "0",
        "1",
        "-1",
        "2",
        "9",
        "0.5",
        "1e3",
        "1e999",
        "1e-999",
        "nan",
        "inf",
        "-",
        "+",
        ".",
        ",",
        ";",
        ":",
        "|",
        "#",
        "//",
        "=",
        "(",
        ")",
        "[",
        "]",
        "{",
        "}",
        '"',
        "'",
        "*",
        "?",
        "~",
        "/",
        "\\",
        "x",
        "y",
        "z",
        "c",
    ],
    *(
        "u",
        "v",
        "weight",
        "offsets",
        "isbi",
        "uint8",
        "sep=",
        "#N/A",
        "1,234",
        str(2**64),
        "9" * 5000,
    ),
    *(
        " ",
        "\t",
        "\n",
        "\r",
        "\0",
        "\x1a",
        "\ufeff",
        "−",
        "٣",
        "²",
        "\udc80",
        "**",
        '{"offsets":',
        "null",
    ),
]
texts = st.lists(st.sampled_from(WORDS) | st.text(max_size=2), max_size=16).map("".join)
rows = st.tuples(
    st.sampled_from([",", ";", "\t", " "]),
    st.lists(st.lists(st.sampled_from(WORDS), max_size=4), max_size=4),
)
tables = rows.map(lambda table: "\n".join(map(table[0].join, table[1])))
encoded = st.tuples(
    texts | tables, st.sampled_from(["utf-8", "utf-16", "utf-16-be", "utf-32", "cp1252"])
)
marks = st.sampled_from([b"", b"", b"", b"\x1f\x8b", b"PK\x03\x04", b"\x93NUMPY", b"\xff\xfe"])
contents = st.tuples(
    marks, encoded.map(lambda pair: pair[0].encode(pair[1], "replace")) | st.binary(max_size=20)
).map(b"".join)
scalars = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.just(10**400)
    | st.floats()
    | texts
    | st.slices(9)
)
values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(texts, inner, max_size=2),
    max_leaves=8,
)
examples = settings(max_examples=int(os.environ.get("MWS_FUZZ", 300)))


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "input"


@examples
@given(contents)
def test_offsets_files(file, data):
    file.write_bytes(data)
    with suppress(InputError):
        assert all(len(offset) in (2, 3) and any(offset) for offset in parse_offsets(file))


@examples
@given(contents, st.booleans())
def test_tables(file, data, weighted):
    file.write_bytes(data)
    with suppress(InputError):
        ends, weights = read_table(str(file), weighted)
        assert ends.shape[1] == 2 and len(weights) == len(ends) * weighted


@examples
@given(contents)
def test_file_lists(file, data):
    file.write_bytes(data)
    with suppress(InputError):
        inside = [f"{file.parent}/in/{path.replace('..', '')}" for path in read_list(str(file))]
        assert all(map(name_fields, expand(inside)))


@examples
@given(st.sampled_from([field.name for field in fields(Options)]), values)
def test_options(name, value):
    with suppress(InputError):
        options = Options(**{"offsets": OFFSETS, name: value})
        parameters = resolve(Header((7, 6, 20, 24)), "float32", options).parameters
        assert resolve(Header((7, 6, 20, 24)), "float32", parameters).parameters == parameters
