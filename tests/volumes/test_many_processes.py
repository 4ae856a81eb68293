import numpy as np
import pytest

from mws_cli.errors import RunError
from mws_cli.volumes import Layout, SharedArray, parse_output, write_volume
from tests.helpers import read

LAYOUT = Layout((4, 4), "uint32", chunks=(2, 4))
NEW = np.full((4, 4), 2, np.uint32)


@pytest.fixture(params=["labels.zarr", "labels.ome.zarr", "group.zarr/labels"])
def replacing(tmp_path, request):
    """An output with an earlier result, and its complete but unpublished replacement."""
    output = parse_output(tmp_path / request.param, overwrite=True)
    write_volume(output, NEW - 1)
    array = SharedArray(output, "job")
    array.create(LAYOUT)
    array.write((0, 0), NEW)
    return output, array


def test_creating_again_keeps_what_was_written(replacing, tmp_path):
    output, array = replacing
    SharedArray(output, "job").create(LAYOUT)
    assert (read(output.file) == 1).all()
    assert not array.is_finished()
    array.finish()
    assert array.is_finished()
    assert (read(output.file) == 2).all()
    assert not list(tmp_path.rglob(".mws-*"))


@pytest.mark.parametrize("renames", [0, 1])
def test_a_twin_may_finish_between_any_two_renames(replacing, monkeypatch, renames):
    output, array = replacing
    rename, left = type(output.file).rename, [renames]

    def overtaken(path, target):
        left[0] -= 1
        if left[0] == -1:
            SharedArray(output, "job").finish()
        return rename(path, target)

    monkeypatch.setattr(type(output.file), "rename", overtaken)
    array.finish()
    assert left[0] < 0
    assert (read(output.file) == 2).all()


def test_a_replaced_job_cannot_touch_the_output(replacing):
    output, array = replacing
    later = SharedArray(output, "later")
    later.create(LAYOUT)
    later.finish()
    with pytest.raises(RunError, match="replaced by another job"):
        array.write((0, 0), NEW)
    assert not read(output.file).any()
