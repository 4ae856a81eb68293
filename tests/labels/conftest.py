import pytest

from mws_cli.labels import relabelling, tally


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def small_pieces(monkeypatch):
    """So that objects span many pieces, as they do in a large volume."""
    for module in (tally, relabelling):
        monkeypatch.setattr(module, "PIECE_VOXELS", 150)
