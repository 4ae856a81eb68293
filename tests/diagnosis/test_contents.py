"""Masks, seeds, fragments and classes that do not hold what their flags expect."""

from pathlib import Path

import numpy as np
import pytest
import zarr

from mws_cli import InputError, agglomerate, segment
from mws_cli.inputs import blobs
from tests.diagnosis.support import ISBI, boxes, nuclei, predicted, warned
from tests.helpers import cells, mws, read, refused, same_partition, succeeds

SHAPE, BLOCKS = boxes().shape, ("--block-shape", "4,24,32")


@pytest.fixture(autouse=True)
def affinities(_in_tmp_path):
    save("a.zarr", predicted(boxes()), attributes={"offsets": ISBI.tolist()})


def save(name, array, **settings):
    return zarr.create_array(name, data=array, overwrite=True, **settings)


def blob_mask():
    """A ball in each box."""
    centres = [np.argwhere(boxes() == label).mean(axis=0).round() for label in range(1, 13)]
    points = np.moveaxis(np.indices(SHAPE), 0, -1)[..., np.newaxis, :]
    return 255 * (((points - centres) ** 2 * (5, 1, 1)).sum(axis=-1).min(axis=-1) < 17).astype("u1")


def restarting():
    """Twenty cells a section, with IDs in any order."""
    rng = np.random.default_rng(0)
    return np.array([rng.permutation(20)[cells(SHAPE[1:], 20) - 1] + 1 for _ in range(SHAPE[0])])


@pytest.mark.parametrize("flag", ["--mask", "--seeds", "--classes", "--fragments"])
def test_an_absent_chunk_of_any_input_is_named(flag):
    array = np.stack([boxes() > 6, boxes() <= 6]) * 0.8 + 0.1 if flag == "--classes" else boxes()
    save("b.zarr", array, chunks=(2, 4, 24, 32)[-array.ndim :])
    command = ["segment", "a.zarr", flag, "b.zarr"]
    if flag == "--fragments":
        command = ["agglomerate", "a.zarr", "b.zarr", "--threshold", 0.5]
    succeeds(*command, "l.npy", "--strict")
    Path("b.zarr/c", *"0101"[-array.ndim :]).unlink()
    message = refused(*command, "other.npy", "--strict")
    assert "1 of 8 chunks of b.zarr is absent" in message and "4:8,0:24,32:64" in message


def test_a_coarser_mask_is_checked_too():
    save("a.zarr", predicted(boxes()), attributes={"offsets": ISBI.tolist(), "voxel_size": [8] * 3})
    save(
        "m.zarr",
        np.ones((4, 32, 32), "u1"),
        chunks=(4, 16, 16),
        attributes={"voxel_size": [16] * 3},
    )
    Path("m.zarr/c/0/0/0").unlink()
    assert "1 of 4 chunks of m.zarr" in warned("a.zarr", "--mask", "m.zarr")["chunks"]


def test_sparse_masks_and_seeds_may_leave_chunks_out():
    save("s.zarr", nuclei()[:, :48, :64].repeat(2, 0)[2:10], chunks=(4, 16, 16))
    assert "chunks" not in warned("a.zarr", "--mask", "s.zarr", "--seeds", "s.zarr")


@pytest.mark.parametrize("name", ["z.npy", "z.zarr"])
@pytest.mark.parametrize("more", [(), BLOCKS])
def test_inputs_that_hold_nothing(name, more):
    (np.save if name.endswith("npy") else save)(name, np.zeros(SHAPE, "u1"))
    assert "keeps no voxel" in warned("a.zarr", "--mask", name, *more)["mask"]
    assert "holds no seeds" in warned("a.zarr", "--seeds", name, *more)["seeds"]
    merging = ("agglomerate", "a.zarr", name, "m.zarr", "--threshold", 0.5, "--strict", *more)
    assert "holds no fragments" in refused(*merging)


def test_one_voxel_outside_the_sample_is_something():
    array = np.full((2, 700, 700), 255, "u1")
    single = np.zeros(array.shape[1:], bool)
    single[3, 690] = True
    with pytest.raises(InputError) as caught:
        segment(array, "nearest", mask=single & False, bias=-0.5, strict=True)
    assert "keeps no voxel" in str(caught.value)
    assert segment(array, "nearest", mask=single, bias=-0.5, strict=True).sum() == 1


def test_a_mask_of_blobs_as_seeds():
    np.save("s.npy", blob_mask())
    assert "12 blobs" in warned("a.zarr", "--seeds", "s.npy")["seeds"]
    assert "seeds" not in warned("a.zarr", "--seeds", "s.npy", "--no-split-seeds")
    for more in ((), BLOCKS, ("--block-shape", "2,9,10", "--attractive", 3, "--roi", ":4,:,:")):
        assert not warned("a.zarr", "--seeds", "s.npy", "--split-seeds", *more)
        labels = read("l.zarr")
        assert same_partition(labels, boxes()[: len(labels)])
        assert more or labels.max() == 12
    assert "needs --seeds" in refused("segment", "a.zarr", "x.npy", "--split-seeds")


def test_one_seed_that_branches_is_no_mask():
    comb = np.zeros(SHAPE, "u1")
    comb[0, 5, 2:20] = comb[:3, 5, 2:20:3] = 1
    np.save("s.npy", comb)
    assert not warned("a.zarr", "--seeds", "s.npy")


@pytest.mark.parametrize("per_slice", [False, True])
def test_every_box_agrees_on_the_blobs(per_slice, monkeypatch):
    rng = np.random.default_rng(0)
    seeds = (rng.random((12, 40, 40)) < (0.35 if per_slice else 0.09)).astype("u8") << 40
    pieced = np.zeros_like(seeds)
    for z, y in np.ndindex(3, 4):
        box = np.s_[4 * z : 4 * z + 4, 10 * y : 10 * y + 10, 0:40]
        pieced[box] = blobs.blobs_in(box, seeds.shape, seeds.__getitem__, per_slice)
    assert same_partition(pieced, blobs.blobs(seeds, per_slice)[0])
    monkeypatch.setattr(blobs, "_ALWAYS_READ", 0)
    with pytest.raises(InputError, match="reaches too far"):
        blobs.blobs_in(np.s_[0:2, 0:2, 0:2], seeds.shape, (seeds + 1).__getitem__, per_slice)


def test_an_image_is_neither_seeds_nor_fragments():
    np.save("i.npy", np.random.default_rng(0).integers(0, 256, SHAPE, "u1"))
    assert "looks like an image" in warned("a.zarr", "--seeds", "i.npy")["seeds"]
    np.save("m.npy", blob_mask())
    for name, said in (("i.npy", "looks like an image"), ("m.npy", "like a mask")):
        assert said in refused("agglomerate", "a.zarr", name, "m.tif", "--threshold", 1, "--strict")


def test_ids_that_start_again_in_each_section():
    np.save("f.npy", ids := restarting())
    assert "--split-seeds" in warned("a.zarr", "--seeds", "f.npy")["seeds"]
    command = ("agglomerate", "a.zarr", "f.npy", "l.zarr", "--threshold", 0.6, "--overwrite")
    assert "--fragments-per-slice" in mws(*command).err
    unique = ids + 20 * np.arange(SHAPE[0])[:, None, None]
    expected = agglomerate(predicted(boxes()), unique, ISBI, threshold=0.6, strict=True)
    for more in ((), BLOCKS):
        succeeds(*command, "--fragments-per-slice", "--strict", *more)
        assert np.array_equal(read("l.zarr"), expected)
    with pytest.raises(InputError, match="under 2³²"):
        agglomerate(predicted(boxes()), ids << 32, ISBI, threshold=0.6, fragments_per_slice=True)


@pytest.mark.parametrize(("dtype", "full"), [("u1", 1), ("u2", 1), ("u2", 255), ("u2", 4095)])
def test_class_scores_that_fill_only_some_bits(dtype, full):
    array, wanted = predicted(boxes()), np.indices(SHAPE)[2] // 13 % 2
    one_hot = np.stack([wanted == 0, wanted == 1])
    clean = segment(array, ISBI, classes=one_hot.astype("f4"), return_classes=True)
    found = segment(array, ISBI, classes=one_hot.astype(dtype) * full, return_classes=True)
    assert np.array_equal(found, clean) and np.array_equal(found[1], wanted + 1)


@pytest.mark.parametrize(("scale", "said"), [(0, "all 0"), (255, "reach 255"), (-3, "softmax")])
def test_class_scores_on_another_scale(scale, said):
    np.save("c.npy", np.stack([boxes() > 6, boxes() <= 6]).astype("f4") * scale)
    assert said in warned("a.zarr", "--classes", "c.npy")["classes"]


@pytest.mark.parametrize(("z", "x"), [(1, 10), (2, 40)])
def test_a_seed_that_takes_next_to_nothing(z, x):
    array, seeds = predicted(boxes()), np.zeros(SHAPE, "u1")
    seeds[z, 8, x] = 7
    np.save("s.npy", seeds)
    assert not warned("a.zarr", "--seeds", "s.npy")
    array[:, z, 8, x] = 0  # A flaw in the prediction.
    array[0, z + 1, 8, x] = array[1, z, 9, x] = array[2, z, 8, x + 1] = 0
    np.save("b.npy", array)
    for more in ((), BLOCKS, ("--roi", "1:,2:,3:")):
        found = warned("b.npy", "--offsets", "isbi", "--seeds", "s.npy", *more)
        assert found["seeds"].startswith(f"The seed at {z},8,{x} took under 5%")


def test_a_small_object_may_have_a_seed():
    labels = boxes()
    labels[1:3, 8:11, 8:11] = 20
    seeds = np.zeros(SHAPE, "u1")
    seeds[1, 9, 9] = 1
    assert (segment(predicted(labels), ISBI, seeds=seeds, strict=True) == 1).sum() == 18
