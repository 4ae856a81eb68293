import json

import numpy as np
import pytest
import zarr

from tests.diagnosis.support import (
    EXAMPLE,
    ISBI,
    NEAREST,
    advised,
    boxes,
    nuclei,
    predicted,
    spec,
    vi,
    warned,
)
from tests.helpers import affinities_of, read, same_partition, succeeds


@pytest.mark.parametrize(
    "flags", [(), ("--bias", -0.5), ("--min-size", 50), ("--bias", -0.5, "--min-size", 50)], ids=str
)
@pytest.mark.parametrize("floor", [0, 0.1])
def test_sparse_objects_get_a_remedy_that_works(flags, floor):
    np.save("a.npy", np.maximum(affinities_of(nuclei(), ISBI), floor))
    flags = ("--offsets", "isbi", *flags)
    (code, message), *others = warned("a.npy", *flags).items()
    assert (code, others) == ("segments", []) and "background" in message
    assert not warned("a.npy", *flags, *advised(message))
    assert same_partition(read("l.zarr"), nuclei()) and not read("l.zarr")[nuclei() == 0].any()


def test_sparse_objects_are_fine_under_a_mask_or_on_a_background_object():
    np.save("a.npy", affinities_of(nuclei(), ISBI))
    np.save("m.npy", nuclei())
    assert not warned("a.npy", "--offsets", "isbi", "--mask", "m.npy")
    np.save("a.npy", predicted(nuclei() + 1))
    assert not warned("a.npy", "--offsets", "isbi")


@pytest.mark.parametrize("padded", [(32, 96, 96), (8, 48, 72), (9, 48, 64)])
@pytest.mark.parametrize("count", [3, 17])
def test_padding_gets_its_region(padded, count):
    array = zarr.create_array("a.zarr", shape=(count, *padded), dtype="f4", chunks=(count, *padded))
    array[:, :8, :48, :64] = predicted(boxes())[:count]
    flags = NEAREST if count == 3 else ("--offsets", "isbi")
    assert advised(warned("a.zarr", *flags)["segments"]) == ["--roi", "0:8,0:48,0:64"]
    assert not warned("a.zarr", *flags, "--roi", "0:8,0:48,0:64")


def test_strides_that_leave_one_segment():
    np.save("a.npy", predicted(boxes()))
    message = warned("a.npy", "--offsets", "isbi", "--strides", "1,100,100")["segments"]
    assert "one segment" in message and message.endswith(": --strides none")


def test_a_bias_that_leaves_specks():
    np.save("a.npy", predicted(boxes()))
    message = warned("a.npy", "--offsets", "isbi", "--bias", -0.95)["segments"]
    assert "specks" in message and advised(message) == ["--bias", "none"]


def test_a_size_that_drops_everything():
    np.save("a.npy", predicted(boxes()))
    flags = ("--offsets", "isbi", "--min-size", 10**6)
    assert "No voxel" in warned("a.npy", *flags, "--small", "drop")["segments"]
    assert advised(warned("a.npy", *flags, "--strides", "1,2,2")["segments"]) == ["--min-size", "0"]


def test_the_contradicted_weight_is_that_of_its_definition():
    affinities = EXAMPLE.affinities[:, :3, :55, :55]  # So small that the sample is all of it.
    np.save("a.npy", affinities)
    weights = []
    for offsets in (ISBI, -ISBI):
        flags = ("--offsets", spec(offsets), "--report", "-", "--overwrite")
        weights.append(
            json.loads(succeeds("segment", "a.npy", "l.npy", *flags).out)["contradicted_weight"]
        )
        labels = np.load("l.npy")
        strength = np.abs(affinities - 0.5) * affinities_of(np.ones_like(labels), offsets)
        against = (affinities_of(labels, offsets) == 1) != (affinities > 0.5)
        assert weights[-1] == pytest.approx(strength[against].sum() / strength.sum(), abs=0.002)
    assert weights[1] > 3 * weights[0]


def test_objects_in_stripes_get_a_warning_and_a_cure(shared):
    maps = shared / "truth3d"
    succeeds(
        "affinities", maps / "fib-map.tif", "a.zarr", "--from", "boundary-map", "--offsets", "isbi"
    )
    flags = ("--bias", -0.9, "--min-size", 50, "--agglomerate", 0.75)
    message = warned("a.zarr", *flags)["segments"]
    assert "pieces each" in message and not warned("a.zarr", *flags, *advised(message))
    assert vi(read("l.zarr"), read(maps / "fib-labels.tif")) < 0.4
