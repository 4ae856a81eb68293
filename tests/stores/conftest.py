import pytest

from mws_cli.text.addresses import FILE_VARIABLE, VARIABLE
from mws_cli.volumes.formats.stores import remote


@pytest.fixture(autouse=True)
def on_loopback(tmp_path, monkeypatch):
    """An empty folder, no secrets, no proxy, and no pause before a retry."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(VARIABLE, "")
    monkeypatch.setenv(FILE_VARIABLE, "")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(remote, "PAUSES", (0,) * 5)
