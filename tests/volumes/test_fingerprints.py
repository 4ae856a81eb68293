import os

import pytest

from mws_cli.volumes.fingerprints import fingerprint


@pytest.mark.parametrize(
    "change",
    [
        lambda chunk: chunk.write_bytes(b"longer"),
        lambda chunk: os.utime(chunk, ns=(1, 1)),
        lambda chunk: chunk.unlink(),
        lambda chunk: chunk.rename(chunk.with_name("2")),
        lambda chunk: chunk.with_name("2").touch(),
    ],
)
def test_any_change_to_a_nested_file_shows(tmp_path, change):
    chunk = tmp_path / "c/0/1"
    chunk.parent.mkdir(parents=True)
    chunk.write_bytes(b"data")
    before = fingerprint([tmp_path])
    assert before.files == 1
    assert fingerprint([tmp_path]) == before
    change(chunk)
    assert fingerprint([tmp_path]) != before


def test_swapping_two_inputs_shows(tmp_path):
    mask, seeds = tmp_path / "mask", tmp_path / "seeds"
    mask.write_bytes(b"1")
    seeds.write_bytes(b"22")
    assert fingerprint([mask, seeds]) != fingerprint([seeds, mask])
