import re
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest
from typer.main import get_command

from mws_cli.commands.app import make_app
from mws_cli.options.declarations import Options, flag_of
from tests.helpers import OFFSETS, affinities_of, cells, refused, succeeds


def pages(command, path=()):
    yield path, command
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from pages(subcommand, (*path, name))


PAGES = dict(pages(get_command(make_app())))


@pytest.mark.parametrize("path", PAGES, ids=" ".join)
def test_a_page_reads_cleanly_at_80_columns(path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    page = succeeds(*path, "--help").out
    assert max(map(len, page.splitlines())) <= 80
    assert not re.search(r"<\w|\{[A-Z]|\[\[|x>=|\w-\n|\]\.\.\.", page)
    for parameter in PAGES[path].params:
        assert (parameter.metavar or parameter.opts[0]) in page
        assert " ".join(parameter.help.split()) in " ".join(page.split())


@pytest.mark.parametrize("path", [("segment",), ("batch",), ("blocks", "plan")])
def test_every_declared_option_is_a_flag(path):
    flags = {name for parameter in PAGES[path].params for name in parameter.opts}
    missing = {flag_of(field.name) for field in fields(Options)} - flags
    assert missing == (set() if "--fragments" in flags else {"--fragments-per-slice"})


def test_a_usage_error_is_one_unbroken_line(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    word = "long-word" * 20
    assert word in refused("baseline", word, "a.tif", "b.tif").splitlines()[-1]


def test_one_of_a_thing_is_singular(tmp_path):
    (tmp_path / "edges.csv").write_text("1,2,0.5\n")
    said = succeeds("cluster", tmp_path / "edges.csv", "-").err
    assert "2 nodes in 1 cluster to" in said and "(1 edge," in said


def test_help_imports_no_array_library():
    command = [sys.executable, "-X", "importtime", "-m", "mws_cli", "segment", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "zarr", "tifffile", "torch"}


def test_a_plain_run_does_not_import_pydantic(tmp_path):
    np.save(tmp_path / "a.npy", affinities_of(cells()))
    flags = ("--offsets", str(OFFSETS), "--threads", "2", "--quiet")
    command = [sys.executable, "-X", "importtime", "-m", "mws_cli", "segment", "a.npy", "l.npy"]
    run = subprocess.run(
        [*command, *flags], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert "numpy" in run.stderr and "pydantic" not in run.stderr
