"""A secret in a URL is never printed or stored, and goes only to its own path and below."""

import base64
import json
import os
import shlex
import shutil
import time
import traceback
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import mws_cli
from mws_cli.errors import InputError, MwsError
from mws_cli.text.addresses import FILE_VARIABLE, VARIABLE, credentials, without_credentials
from mws_cli.volumes import open_volume
from tests.helpers import OFFSETS, affinities_of, cells, mws, read, refused, succeeds
from tests.stores.server import serving

VALUES = affinities_of(cells(), noise=0.45)
EXPECTED = mws_cli.segment(VALUES, OFFSETS)
GIVEN = ("--offsets", json.dumps(OFFSETS), "--overwrite")
BLOCKS = ("--block-shape", "3,20,24", "--halo", "9,0,0")

ODD = st.text("'\"`<>@:/?#&=%+;|\\ \t\n[]{}()é", max_size=4)
SECRETS = st.builds("SECRET{}SECRET".format, ODD)
BEFORE = [
    "",
    " ",
    "\t",
    "'",
    '"',
    "<",
    "\ufeff",
    "simplecache::",
    "FileCache::",
    "zarr://",
    "zip::",
]
FORMS = ["me:{0}@{1}", "{1}?sig={0}", "me:{0}@{1}/?a=1&sig={0}", "{1}#token={0}"]


def spellings(schemes, place):
    def spell(before, scheme, form, secret, after):
        return before + scheme + form.format(secret, place) + after

    choices = [st.sampled_from(options) for options in (BEFORE, schemes, FORMS)]
    return st.builds(spell, *choices, SECRETS, st.sampled_from(["", " ", "\r\n", "'", "|zarr2:"]))


@pytest.fixture
def server():
    """`server.signed` gets the path of each request that carries a secret."""
    zarr.create_array("data/v2.zarr", data=VALUES, chunks=(7, 3, 20, 24), zarr_format=2)
    zarr.create_array("data/v2.zarr2", data=np.ones(EXPECTED.shape, np.uint8))

    def is_signed(request):
        user = base64.b64decode(request.headers.get("Authorization", "").removeprefix("Basic "))
        if found := "SECRET" in f"{request.path}{user}{request.headers}":
            running.signed.append(unquote(request.path.split("?")[0]))
        return found

    with serving("data") as running:
        running.signed, running.is_signed = [], is_signed
        running.fault = lambda request: is_signed(request) and None
        yield running


def stored():
    return str([file.read_bytes() for file in Path().rglob("*") if file.is_file()])


def shown_of(text):
    os.environ[VARIABLE] = ""
    try:
        return without_credentials(text)
    except InputError as error:
        return str(error)


@settings(max_examples=500)
@given(
    url=spellings(["https://", "HTTP://", "s3://", "GS://", "ftp://", "az://"], "a.invalid/b.zarr"),
    flag=st.sampled_from(["", "--mask="]),
)
def test_no_spelling_keeps_its_secret(url, flag):
    assert "secret" not in shown_of(flag + url).lower()
    assert credentials("https://a.invalid/b.zarr2") is credentials("https://a.invalid/") is None


def test_a_command_neither_shows_a_secret_nor_sends_it_elsewhere(server, capfd):
    place = f"{server.url.removeprefix('http://')}/v2.zarr"
    done = []

    @settings(max_examples=30)
    @given(spellings(["http://", "HTTP://", "Http:/"], place))
    def check(url):
        os.environ[VARIABLE] = ""
        mask = ("--mask", f"{server.url}/v2.zarr/../v2.zarr2")
        outcome = mws("segment", url, "out.zarr", *GIVEN, *mask, "--report", "report.json")
        done.append(outcome.status == 0)
        with pytest.raises(MwsError) as caught:
            open_volume(url.replace("v2.zarr", "v2.zarr/absent"))
        trace = traceback.format_exception(caught.value)
        assert "SECRET" not in str([outcome, trace, stored(), capfd.readouterr()])

    check()
    assert all(path.startswith("/v2.zarr/") for path in server.signed)
    assert server.signed and sum(done) > len(done) / 3


@settings(max_examples=100)
@given(
    outer=st.sampled_from(["zip://a/b::", "https://b.invalid/a\t", 'https://b.invalid/#!{"a":"']),
    url=spellings(["https://", "HTTP://", "s3://"], "a.invalid/b.zarr"),
)
def test_nor_does_a_url_inside_another(outer, url):
    assert "secret" not in shown_of(outer + url).lower()


@pytest.mark.parametrize("text", ["me:SECRET@a.invalid/b.zarr", "a.invalid/b.zarr?sig=SECRET"])
def test_a_forgotten_scheme_shows_no_secret(text):
    message = refused("inspect", text)
    assert "https://" in message and "SECRET" not in message


@pytest.mark.parametrize(
    "text", ["a?.tif", " a b ", "'a'", "me@lab/a#1.zarr", "tcp://node:8786", "s3://b/a@2#1.zarr"]
)
def test_other_text_stays(text):
    assert without_credentials(text) == text


@pytest.mark.parametrize("start", ["", "--", "'", "a:", "https://", "https://a.invalid/"])
def test_a_long_word_is_quick(start):
    began = time.process_time()
    for part in ("a", "a.", "#", "@a.a", "|a", ":", "[", "cache::", " "):
        shown_of(start + part * 50_000)
    assert time.process_time() - began < 2


def test_the_newest_secret_of_the_closest_path_counts():
    for url in ("/a/b?old", "/a/?folder", "/a/b/zarr.json?new", "/{name}.zarr?any", "/a/b?old"):
        without_credentials(f"https://h.invalid{url}")
    paths = ("/a/b/0", "/a/%62", "/a/bc", "/a/b/../c", "/x.zarr/0")
    found = [credentials(f"https://h.invalid{path}").query for path in paths]
    assert found == ["old", "old", "folder", "folder", "any"]
    assert not any(map(credentials, ["http://h.invalid/a", "https://h.invalid:1/a", "s3://h/a"]))


def test_a_redirect_takes_no_secret_along(server):
    shutil.copytree("data/v2.zarr", "data/moved")

    def redirect(request):
        server.is_signed(request)
        return "/v2.zarr/" in request.path and request.path.split("?")[0].replace(
            "v2.zarr", "moved"
        )

    server.fault = redirect
    signed = server.url.replace("//", "//me:SECRET@") + "/v2.zarr?sig=SECRET"
    np.testing.assert_array_equal(read(signed), VALUES)
    assert {path.split("/")[1] for path in server.signed} == {"v2.zarr"}


def test_a_level_does_not_lose_its_voxel_size_to_a_secret(server, monkeypatch):
    level = {"path": "s0", "coordinateTransformations": [{"type": "scale", "scale": [4, 2, 2]}]}
    scales = [{"axes": [{"name": axis} for axis in "zyx"], "datasets": [level]}]
    group = zarr.create_group("data/image", attributes={"ome": {"multiscales": scales}})
    group.create_array("s0", data=EXPECTED)
    server.fault = lambda request: 0 if server.is_signed(request) else 403
    assert "level of a pyramid" in refused("inspect", f"{server.url}/image/s0?sig=SECRET")
    assert all(path.startswith("/image/s0/") for path in server.signed)
    monkeypatch.setenv(VARIABLE, f"{server.url}/image?sig=SECRET")
    with open_volume(f"{server.url}/image/s0") as volume:
        assert volume.geometry.voxel_size == (4, 2, 2)


def test_a_huge_file_of_secrets_is_refused(monkeypatch):
    Path("urls").touch()
    os.truncate("urls", 65 << 20)
    monkeypatch.setenv(FILE_VARIABLE, "urls")
    with pytest.raises(InputError, match="limit"):
        credentials("https://a.invalid/b.zarr")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_secrets_may_come_from_a_file(server, monkeypatch, encoding):
    Path("urls").write_text(f'# Mine\r\n\r\n "{server.url}/v2.zarr?sig=SECRET" \r\n', encoding)
    monkeypatch.setenv(FILE_VARIABLE, "urls")
    server.fault = lambda request: 0 if request.path.endswith("?sig=SECRET") else 403
    np.testing.assert_array_equal(read(f"{server.url}/v2.zarr"), VALUES)
    monkeypatch.setenv(FILE_VARIABLE, f"{server.url}/v2.zarr?sig=SECRET")
    message = refused("inspect", f"{server.url}/v2.zarr")
    assert "must name a file" in message and "SECRET" not in message


@pytest.mark.parametrize("scheduler", ["slurm", "lsf", "sge", "pbs", "torque"])
def test_a_job_gets_only_its_own_secret_and_qsub_gets_none(server, monkeypatch, scheduler):
    Path("bin").mkdir()
    for program, answer in {"sbatch": "1", "qsub": "1", "bsub": "Job <1>"}.items():
        Path("bin", program).write_text(f"#!/bin/sh\nexport -p > variables; echo '{answer}'")
        Path("bin", program).chmod(0o755)
    monkeypatch.setenv("PATH", str(Path("bin").absolute()))
    own, other = f"{server.url}/v2.zarr?sig=SECRET", f"{server.url}/other?sig=OTHER"
    monkeypatch.setenv(VARIABLE, other)
    succeeds("blocks", "plan", own, "out.zarr", "--work", "w", *GIVEN, *BLOCKS)
    submit = ("blocks", "submit", "w", "--scheduler", scheduler, "--tasks", 2)
    if is_qsub := scheduler not in ("slurm", "lsf"):
        assert FILE_VARIABLE in refused(*submit) and not Path("w/logs").exists()
        Path("urls").write_text(own)
        monkeypatch.setenv(FILE_VARIABLE, "urls")
    succeeds(*submit)
    passed = Path("w/logs/variables").read_text()
    assert "OTHER" not in passed and ("SECRET" in passed) != is_qsub
    assert (str(Path("urls").absolute()) in passed) == is_qsub


def test_credentials_are_sent_but_never_kept(server, capfd, monkeypatch):
    def is_signed(request):
        return request.path.endswith("?sig=SECRET") and "Authorization" in request.headers

    server.fault = lambda request: 0 if is_signed(request) else 403
    signed = server.url.replace("//", "//me:SECRET@") + "/v2.zarr?sig=SECRET"
    runs = [
        succeeds("segment", signed, "whole.zarr", *GIVEN, "--report", "report.json"),
        succeeds("inspect", signed, *GIVEN[:2]),
        succeeds("batch", signed, "--out-dir", "many", *GIVEN, "--report", "-"),
        succeeds("blocks", "plan", signed, "out.zarr", "--work", "w", *GIVEN, *BLOCKS),
        succeeds("blocks", "submit", "w", "--scheduler", "slurm", "--tasks", 2, "--dry-run"),
        succeeds("blocks", "run", "w", "--threads", 2),
        mws("segment", signed, signed, *GIVEN),
        mws("segment", signed, "x.zarr", *GIVEN, f"--mask={signed.replace('v2', 'absent')}"),
    ]
    assert np.array_equal(read("out.zarr"), EXPECTED) and np.array_equal(
        read("many/v2.zarr"), EXPECTED
    )
    assert "writes only local files" in runs[-2].err and runs[-1].status == 2
    assert shlex.split(runs[1].out.splitlines()[-1])[2:4] == [
        f"{server.url}/v2.zarr",
        "v2-labels.tif",
    ]
    kept = [file.read_bytes() for file in Path().rglob("*") if file.is_file()]
    assert "SECRET" not in str([runs, kept, capfd.readouterr()])
    monkeypatch.setenv(VARIABLE, "")
    assert VARIABLE in refused("inspect", f"{server.url}/v2.zarr")
