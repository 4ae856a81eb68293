import pytest

from tests.helpers import succeeds


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """A folder with the synthetic example, if PyTorch is there to learn from it."""
    pytest.importorskip("torch", reason="the train extra (PyTorch) is not installed")
    folder = tmp_path_factory.mktemp("network") / "example"
    succeeds("example", folder, "--shape", "6,96,112")
    return folder


@pytest.fixture(scope="session")
def train_command(example):
    """The arguments that train a tiny network on the example."""

    def command(model, *flags):
        small = ("--width", 8, "--levels", 3, "--patch", "3,48,48", "--batch", 1, "--threads", 1)
        inputs = (example / "raw.tif", example / "truth.tif")
        return ("train", *inputs, model, "--offsets", "isbi", *small, *flags)

    return command


@pytest.fixture(scope="session")
def trained(example, train_command):
    """A model after a few seconds of training on sections 0 to 3, and the command's outcome."""
    model = example.parent / "model.pt"
    return model, succeeds(*train_command(model, "--slices", "0:4", "--iterations", 150, "--json"))


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
