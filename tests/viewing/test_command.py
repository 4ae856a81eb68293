"""The command: its output, its refusals, and who may learn the address."""

import os
import re
import socket
import sys
import time
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest

from mws_cli.commands.exits import Interrupted
from mws_cli.errors import InputError
from mws_cli.viewing.address import make_output_private
from tests.helpers import cells, mws, refused
from tests.viewing.support import Client, interrupted, noise, running, stored

pytest.importorskip("neuroglancer", reason="needs the view extra")


@pytest.fixture
def briefly(monkeypatch):
    """Runs the command in this process, looks at it with a client, and presses Ctrl-C."""

    def run(*arguments, look=lambda client: None):
        def wait(_):
            look(Client(sys.stdout.getvalue().strip()))
            raise Interrupted(2)

        monkeypatch.setattr("mws_cli.commands.view.sleep", wait)
        outcome = mws("view", *arguments)
        assert outcome.status == 130, outcome.err
        return outcome

    return run


def test_others_learn_the_token_from_no_command_line_and_no_file(tmp_path):
    np.save("ids.npy", cells())
    browser, private, log = tmp_path / "browser", tmp_path / "tmp", tmp_path / "job.out"
    browser.write_text(
        '#!/bin/sh\necho "$@" > given.part; env >> given.part; mv given.part given\n'
    )
    browser.chmod(0o755)
    private.mkdir()
    log.touch()
    log.chmod(0o644)
    with (
        log.open("w") as out,
        running("ids.npy", stdout=out, BROWSER=str(browser), TMPDIR=str(private)) as process,
    ):
        deadline = time.monotonic() + 120
        while not (Path("given").exists() and log.read_text().endswith("\n")):
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/v/\w{32,}/\n", log.read_text())
        client, given = Client(log.read_text().strip()), Path("given").read_text()
        page = Path(unquote(urlsplit(given.splitlines()[0]).path))
        assert client.token not in given and client.address in page.read_text()
        assert [path.stat().st_mode & 0o077 for path in (page, page.parent, log)] == [0, 0, 0]
        assert client.ask(f"/state/{client.token}", "no JSON")[0] == 500  # Which a server logs.
        status, messages = interrupted(process)
    assert status == 130 and "only you can read" in messages and client.token not in messages
    assert not list(private.iterdir())


def test_a_log_that_cannot_be_made_private_gets_no_address(monkeypatch):
    with Path("log").open("w") as log, monkeypatch.context() as patch:
        Path("log").chmod(0o644)
        patch.setattr(sys, "stdout", log)
        patch.setattr(os, "fchmod", lambda *_: None)
        with pytest.raises(InputError, match="other users can read"):
            make_output_private()


@pytest.mark.parametrize("flags", [["--no-browser"], []])
def test_without_a_browser_it_prints_the_tunnel(briefly, monkeypatch, flags):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"):
        monkeypatch.delenv(name, raising=False)
    if flags:
        monkeypatch.setenv("BROWSER", "false")
    monkeypatch.setattr("mws_cli.viewing.address.sys.platform", "linux")
    monkeypatch.setattr("mws_cli.viewing.address.browser_at", None)
    np.save("a.npy", cells())
    np.save("b.npy", cells(seed=1))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    outcome = briefly("--labels", "a.npy", "--image", "b.npy", "--port", port, *flags)
    assert outcome.out.startswith(f"http://127.0.0.1:{port}/")
    assert f"ssh -N -L {port}:127.0.0.1:{port} " in outcome.err
    assert "1: b.npy (image, 6 × 20 × 24)\nLayer 2: a.npy (labels," in outcome.err


def test_one_time_point_is_shown(briefly):
    series = noise((3, 2, 4, 8, 9))
    stored("a.zarr", series, axis_names=list("tczyx"))
    assert "--time" in refused("view", "a.zarr")

    def look(client):
        assert (client.piece([0] * 4, series.shape[1:]) == series[2]).all()

    briefly("a.zarr", "--time", 2, "--no-browser", look=look)
    assert "needs a series" in refused("view", stored("b.zarr", cells()), "--time", 2)


def test_refusals_name_the_remedy(monkeypatch):
    np.save("a.npy", cells())
    assert "mws view raw.tif" in refused("view")
    assert "b.tif does not exist" in refused("view", "a.npy", "b.tif")
    assert "--axes" in refused("view", "a.npy", "--axes", "abc")
    assert "--axes" in refused("view", "a.npy", "--axes", "czyx")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "another --port" in refused("view", "a.npy", "--port", taken.getsockname()[1])
    monkeypatch.setitem(sys.modules, "neuroglancer", None)
    assert "mws-cli[view]" in refused("view", "a.npy")
