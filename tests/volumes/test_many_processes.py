import sys

import numpy as np
import pytest

from mws_cli.errors import RunError
from mws_cli.volumes import Layout, SharedArray, parse_output, write_volume
from mws_cli.volumes.formats.folders.zarr_writer import ZarrWriter
from mws_cli.volumes.saving.turns import turn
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


def test_a_twin_may_finish_just_before_its_turn(replacing, monkeypatch):
    output, array = replacing

    def overtaken(target):
        monkeypatch.undo()
        SharedArray(output, "job").finish()
        return turn(target)

    monkeypatch.setattr("mws_cli.volumes.saving.many_processes.turn", overtaken)
    array.finish()
    assert array.is_finished() and (read(output.file) == 2).all()


def test_a_replaced_job_cannot_touch_the_output(replacing):
    output, array = replacing
    later = SharedArray(output, "later")
    later.create(LAYOUT)
    later.finish()
    with pytest.raises(RunError, match="replaced by another job"):
        array.write((0, 0), NEW)
    assert not read(output.file).any()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux names an open folder")
def test_an_array_that_another_job_sweeps_away_is_not_made_anew(replacing, monkeypatch):
    output, array = replacing
    finish = ZarrWriter.finish

    def overtaken(writer, *arguments):
        monkeypatch.undo()
        other = SharedArray(output, "other")
        other.create(LAYOUT)
        other.write((0, 0), NEW + 1)
        other.finish()
        finish(writer, *arguments)

    monkeypatch.setattr(ZarrWriter, "finish", overtaken)
    with pytest.raises(RunError):
        array.finish()
    assert (read(output.file) == 3).all()


def test_only_the_attempt_whose_blocks_were_written_is_finished(replacing):
    output, array = replacing
    attempt = array.record()["attempt"]
    array.discard()
    array.create(LAYOUT)
    with pytest.raises(RunError):
        array.finish(None, attempt)
    assert (read(output.file) == 1).all()
