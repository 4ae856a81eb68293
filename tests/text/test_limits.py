"""Past a limit the refusal is short, and comes under a cap on memory and processor time."""

import gzip
import json
import os
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

from mws_cli import InputError
from mws_cli.text.limited import read_limited
from tests.helpers import OFFSETS, affinities_of, cells

# One capped process runs every case: a pattern that backtracks would take hours over these.
RUNNER = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60,) * 2)
from tests.helpers import mws
print(json.dumps([vars(mws(*command)) for command in json.load(sys.stdin)]))
"""
MEGABYTES_100 = 100_000_000
SLOW_WORDS = [
    "1" * 99_000 + "x",
    "a" * 99_000,
    " " * 99_000 + "x",
    "(" * 99_000,
    "1,\t" * 30_000,
    "#A" * 49_000,
    "A" * 99_000 + "a",
    "1." * 49_000,
]


def capped(commands, folder):
    variables = {
        **os.environ,
        "PYTHONPATH": str(Path(__file__).parents[2]),
        "OPENBLAS_NUM_THREADS": "1",
        "MALLOC_ARENA_MAX": "1",
    }
    printed = subprocess.check_output(
        [sys.executable, "-c", RUNNER],
        input=json.dumps(commands).encode(),
        cwd=folder,
        env=variables,
    )
    return json.loads(printed)


def test_huge_input_gets_a_short_refusal(tmp_path):
    np.save(tmp_path / "a.npy", affinities_of(cells()))
    (tmp_path / "field.csv").write_bytes(b"1,2," + b"9" * MEGABYTES_100)
    (tmp_path / "line.gz").write_bytes(gzip.compress(b"1," * (MEGABYTES_100 // 2), 1))
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"\n" * 2**24) * 200)
    (tmp_path / "prose.csv").write_text("no numbers\n" * 2_000_000)
    zarr.create_array(
        tmp_path / "huge.zarr", shape=(3, 8000, 10_000, 10_000), chunks=(3, 64, 64, 64), dtype="u1"
    )
    files = ("field.csv", "line.gz", "bomb.gz", "prose.csv", "/dev/zero")
    commands = [["cluster", name, "n.csv"] for name in files]
    commands += [["segment", "a.npy", "l.tif", "--offsets", name] for name in files[::4]]
    commands += [
        ["batch", "--from-list", name, "--out-dir", "out"] for name in (*files[::4], "prose.csv")
    ]
    commands += [["segment", "a" * 100_000, "l.tif"], ["batch", "a/" * 50_000, "--out-dir", "out"]]
    commands += [
        [
            "blocks",
            "plan",
            "huge.zarr",
            "l.zarr",
            "--work",
            "w",
            "--offsets",
            "nearest",
            "--bias",
            "-0.5",
            "--block-shape",
            "1,1,1",
        ]
    ]
    for command, outcome in zip(commands, capped(commands, tmp_path), strict=True):
        assert outcome["status"] == 2 and "limit" in outcome["err"] and len(outcome["err"]) < 400, (
            command[:3],
            outcome,
        )


def test_long_words_below_the_limits_are_quick_and_quoted_briefly(tmp_path):
    np.save(tmp_path / "a.npy", affinities_of(cells()))
    commands = []
    for n, word in enumerate(SLOW_WORDS):
        for name, text in (
            (f"{n}.txt", f"[[0,1]] {word}\n" * 10),
            (f"{n}.rows", f"{word}\n" * 10),
            (f"{n}.csv", f"1,2,3\n1,2,{word}\n"),
        ):
            (tmp_path / name).write_text(text)
            commands += [["segment", "a.npy", "l.tif", "--offsets", name], ["cluster", name, "-"]]
        for flag in (
            "--offsets",
            "--bias",
            "--strides",
            "--roi",
            "--channels",
            "--axes",
            "--dtype",
            "--values",
            "--min-size",
            "--block-shape",
        ):
            commands.append(
                ["segment", "a.npy", "l.zarr", "--offsets", json.dumps(OFFSETS), flag, word]
            )
    for command, outcome in zip(commands, capped(commands, tmp_path), strict=True):
        assert outcome["status"] in (0, 2) and len(outcome["err"]) < 700, (
            str(command)[:150],
            outcome["err"][:200],
        )


@given(
    st.lists(st.integers(0, 12), min_size=1), st.sampled_from([b"\n", b"\r"]), st.integers(1, 20)
)
def test_the_longest_line_is_exact_across_reads(tmp_path_factory, lengths, newline, step):
    file = tmp_path_factory.getbasetemp() / "lines.txt"
    file.write_bytes(data := newline.join(b"x" * length for length in lengths))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mws_cli.text.limited._STEP", step)
        with pytest.raises(InputError) if max(lengths) > 10 else nullcontext():
            assert read_limited(file, 10_000, "a test", 10) == data
