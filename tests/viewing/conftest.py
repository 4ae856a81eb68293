"""Layers and servers that close with the test."""

from contextlib import ExitStack

import pytest


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def said():
    """The warnings so far."""
    return []


@pytest.fixture
def layers_of(stack, said):
    from mws_cli.viewing.layers import open_layers

    def opened(*paths, axes=None, is_labels=None):
        return open_layers([(str(path), is_labels) for path in paths], axes, stack, said.append)

    return opened


@pytest.fixture
def serve(layers_of, stack, said):
    """Serves paths in this process, and gives a client."""
    pytest.importorskip("neuroglancer", reason="needs the view extra")
    from mws_cli.viewing.server import serving
    from tests.viewing.support import Client

    return lambda *paths, **how: Client(
        stack.enter_context(serving(layers_of(*paths, **how), 0, said.append))
    )
