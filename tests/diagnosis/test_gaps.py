import shutil
from itertools import product
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr

from mws_cli import MwsWarning, segment
from tests.diagnosis.support import (
    ISBI,
    boxes,
    membranes,
    nuclei,
    predicted,
    warned,
)
from tests.helpers import affinities_of

CHUNKS = (17, 4, 24, 32)


def save(array, **settings):
    settings = {"chunks": CHUNKS, "attributes": {"offsets": ISBI.tolist()}, **settings}
    return zarr.create_array("a.zarr", data=array, **settings)


@pytest.mark.parametrize("cell", list(product((0, 1), repeat=3)))
@pytest.mark.parametrize("dtype", ["f4", "u1"])
def test_any_deleted_chunk_is_counted(cell, dtype):
    save((predicted(boxes()) * (255 if dtype == "u1" else 1)).astype(dtype))
    assert not warned("a.zarr")
    Path("a.zarr/c/0", *map(str, cell)).unlink()
    assert warned("a.zarr")["chunks"].startswith("1 of 8 chunks")


@pytest.mark.parametrize("kind", ["v2", "listed", "shard", "whole shard", "zip", "hdf5"])
def test_every_store_tells_of_its_absent_chunks(kind, monkeypatch):
    array, source = predicted(boxes()), "a.zarr"
    array[:, :4, :24, :32] = 0
    if kind == "listed":
        monkeypatch.setattr("mws_cli.volumes.formats.zarr.presence._MOST_LOOKED_UP", 0)
    shards = {"shard": (17, 8, 24, 64), "whole shard": CHUNKS}.get(kind)
    save(array, zarr_format=2 if kind == "v2" else 3, shards=shards)
    if kind == "zip":
        source = shutil.make_archive("a", "zip", "a.zarr")
    if kind == "hdf5":
        with h5py.File(source := "a.h5", "w") as file:
            dataset = file.create_dataset("a", array.shape, "f4", chunks=CHUNKS)
            for part in (np.s_[:, 4:], np.s_[:, :, 24:], np.s_[..., 32:]):
                dataset[part] = array[part]
    message = warned(source, "--offsets", "isbi")["chunks"]
    assert "1 of 8 chunks" in message and "0:4,0:24,0:32" in message
    assert "2:4,1:24,0:32" in warned(source, "--offsets", "isbi", "--roi", "2:,1:,:")["chunks"]
    assert not warned(source, "--offsets", "isbi", "--roi", "4:,:,:")


def test_masked_chunks_and_empty_background_are_no_cause():
    save(predicted(boxes()))
    Path("a.zarr/c/0/0/0/0").unlink()
    np.save("m.npy", np.indices(boxes().shape)[2] >= 32)
    assert not warned("a.zarr", "--mask", "m.npy")
    sparse = save(affinities_of(nuclei(), ISBI), chunks=(17, 3, 16, 16), overwrite=True)
    assert sparse.nchunks_initialized < sparse.nchunks
    assert "chunks" not in warned("a.zarr")


def test_a_chunk_that_held_a_sparse_object_is_noticed():
    save(affinities_of(nuclei(), ISBI), chunks=(17, 6, 48, 64))
    Path("a.zarr/c/0/0/0/0").unlink()
    assert "chunks" in warned("a.zarr")


def test_an_array_without_any_chunk():
    save(np.zeros_like(predicted(boxes())))
    assert "8 of 8 chunks" in warned("a.zarr")["chunks"]


@pytest.mark.parametrize("flags", [(), ("--roi", "2:,:,:"), ("--block-shape", "4,24,32")])
def test_a_blank_section_is_named(flags):
    array = predicted(boxes())
    array[:, 5] = 0
    save(array)
    assert warned("a.zarr", *flags)["values"].startswith("Section 5 of a.zarr is all 0")
    np.save("m.npy", np.indices(boxes().shape)[0] != 5)
    assert "values" not in warned("a.zarr", *flags, "--mask", "m.npy")


def test_blank_sections_in_memory_and_in_maps():
    array = predicted(boxes())
    array[:, [1, 4, 5]] = 0
    with pytest.warns(MwsWarning) as caught:
        segment(array, ISBI, values="affinity")
    assert any("Sections 1, 4 to 5 of affinities are all 0" in str(w.message) for w in caught)
    for kind, values in (("boundary", membranes(boxes())), ("interior", 1 - membranes(boxes()))):
        values[2] = 0
        np.save("m.npy", values)
        assert "Section 2 " in warned("m.npy", "--map", kind)["values"]


def test_sections_between_sparse_objects_may_be_blank():
    labels = np.concatenate([nuclei(), 0 * nuclei(), nuclei()[:, ::-1]])
    save(affinities_of(labels, ISBI), chunks="auto")
    assert "values" not in warned("a.zarr")
