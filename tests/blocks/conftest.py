import pytest

from tests.blocks.support import BLOCKS, Job, save_affinities
from tests.helpers import read, succeeds


@pytest.fixture(scope="session")
def local_labels(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    succeeds("segment", save_affinities(folder / "a.zarr"), folder / "labels.zarr", *BLOCKS)
    labels = read(folder / "labels.zarr")
    assert labels.max() > 12
    return labels


@pytest.fixture
def job(tmp_path, local_labels):
    """A job that is not planned yet, in a folder whose name would trouble a shell or Rich."""
    folder = tmp_path / 'a b\'s "$(touch x)" [red] %j'
    affinities = save_affinities(folder / "affs.zarr")
    return Job(affinities, folder / "labels.zarr", folder / "work", local_labels)
