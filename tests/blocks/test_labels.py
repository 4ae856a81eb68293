"""Blockwise labels against those of the whole volume."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from mws_cli.blocks.one_command import segment_in_blocks
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import Options
from mws_cli.segmentation.whole_volume import segment_file
from tests.benchmarks.blocks import agreement
from tests.blocks.support import BLOCKS, SHAPE, save_affinities
from tests.helpers import OFFSETS, affinities_of, cells, read, refused, succeeds

FLAGS = {
    "plain": {},
    "strides in a region": {"strides": "1,2,3", "roi": "1:5,1:,2:"},
    "hashes": {"strides": "2,2,1", "random_strides": True, "noise": 0.05, "roi": "1:,:,3:"},
    "bias": {"bias": -0.55},
    "long attraction": {"attractive": 5},
    "per slice": {"per_slice": True},
    "drop": {"min_size": 4, "small": "drop"},
    "merge": {"min_size": 9},
    "linkage": {"agglomerate": 0.5, "min_size": 2, "strides": "1,2,1"},
    "background": {"min_affinity": 0.5, "bias": -0.6, "min_size": 4},
    "background and linkage": {"min_affinity": 0.45, "bias": -0.7, "agglomerate": 0.55},
    "merge with bias": {"min_size": 5, "bias": -0.7},
}


def both_ways(folder, seed, options, block_shape, halo, masked=False, seeded=False, flat=False):
    """Whether the two runs agree, on 8-bit noise that is full of ties."""
    rng, shape = np.random.default_rng(seed), (5, 9, 11)[flat:]
    offsets = [o[flat:] for o in OFFSETS if not (flat and o[0])]
    arrays = {
        "affinities": rng.integers(0, 16, (len(offsets), *shape), np.uint8) * np.uint8(17),
        "mask": rng.random(shape) > 0.2,
        "seeds": rng.choice(np.array([0, 7, 8, 2**40], "u8"), shape, p=[0.97, 0.01, 0.01, 0.01]),
    }
    arrays["mask"][..., :4] &= bool(seed % 2)
    paths = {name: str(folder / f"{name}.npy") for name in arrays}
    for name, array in arrays.items():
        np.save(paths[name], array)
    request = Request(
        paths["affinities"],
        str(folder / "whole.npy"),
        Options(offsets=offsets, values="affinity", axes="cyx" if flat else "czyx", **options),
        mask=paths["mask"] if masked else None,
        seeds=paths["seeds"] if seeded else None,
    )
    whole = segment_file(request)
    blocks = segment_in_blocks(replace(request, output=str(folder / "b.zarr")), block_shape, halo)
    assert blocks["edges"] == whole["edges"]
    assert blocks["dtype"] == whole["dtype"]
    labels = read(blocks["output"])
    assert blocks["segments"] == np.count_nonzero(np.unique(labels))
    return labels, read(whole["output"])


@pytest.mark.parametrize("flags", FLAGS)
def test_a_single_block_gives_the_whole_volume_result(tmp_path, flags):
    pair = both_ways(tmp_path, 1, FLAGS[flags], (99, 99, 99), None, masked=True, seeded=True)
    np.testing.assert_array_equal(*pair)


@pytest.mark.parametrize("flags", FLAGS)
@settings(max_examples=3)
@given(
    seed=st.integers(0, 999),
    block_shape=st.sampled_from([(3, 5, 6), (1, 9, 11), (5, 2, 11), (2, 9, 8), (5, 9, 2)]),
    masked=st.booleans(),
    seeded=st.booleans(),
)
def test_only_the_halo_approximates(flags, seed, block_shape, masked, seeded):
    with tempfile.TemporaryDirectory() as folder:
        pair = both_ways(Path(folder), seed, FLAGS[flags], block_shape, (99,) * 3, masked, seeded)
    np.testing.assert_array_equal(*pair)


def test_an_image_is_numbered_in_order_too(tmp_path):
    pair = both_ways(tmp_path, 3, {"min_size": 3}, (4, 4), (99, 99), masked=True, flat=True)
    np.testing.assert_array_equal(*pair)


@pytest.mark.parametrize("flags", ["plain", "bias", "merge", "drop"])
def test_without_a_halo_the_rules_on_labels_still_hold(tmp_path, flags):
    labels, _ = both_ways(tmp_path, 2, FLAGS[flags], (3, 5, 6), (0, 0, 0))
    ids, first, sizes = np.unique(labels[labels != 0], return_index=True, return_counts=True)
    assert ids.tolist() == list(range(1, len(ids) + 1))
    assert (np.diff(first) > 0).all()
    assert sizes.min() >= FLAGS[flags].get("min_size", 1)


def test_clear_objects_need_no_halo(tmp_path):
    np.save(tmp_path / "a.npy", affinities_of(cells(SHAPE), noise=0.3))
    given = ("segment", tmp_path / "a.npy", "--offsets", json.dumps(OFFSETS))
    succeeds(*given, tmp_path / "whole.zarr")
    succeeds(*given, tmp_path / "blocks.zarr", "--block-shape", "3,7,9", "--halo", "0,0,0")
    np.testing.assert_array_equal(read(tmp_path / "blocks.zarr"), read(tmp_path / "whole.zarr"))


def test_fully_masked_blocks_are_neither_read_nor_written(job):
    mask = np.zeros(SHAPE, bool)
    mask[:3] = True
    np.save(job.work.with_name("mask.npy"), mask)
    for chunk in job.affinities.glob("c/0/1/*/*"):
        chunk.write_bytes(b"unreadable")
    job.plan("--mask", job.work.with_name("mask.npy"), "--values", "affinity", "--halo", "0,2,2")
    job.run()
    np.testing.assert_array_equal(read(job.output) != 0, mask)
    assert not (job.output / "c/1").exists()


@pytest.mark.parametrize("name", ["labels.ome.zarr", "group.zarr/deep/labels"])
def test_the_output_has_the_geometry_of_the_region(tmp_path, name):
    source = save_affinities(tmp_path / "a.zarr", voxel_size=[40, 4, 4], offset=[400, 0, 8])
    output, picture = tmp_path / name, tmp_path / "p.png"
    succeeds("segment", source, output, *BLOCKS, "--roi", "1:,2:,:", "--preview", picture)
    array = zarr.open_array(output / "0" if "ome" in name else output, mode="r")
    assert array.attrs["offset"] == [440, 8, 8]
    assert array.attrs["mws"]["blocks"]["halo"] == [1, 0, 2]
    assert array.chunks == (3, 18, 9)
    assert {path.name for path in tmp_path.iterdir()} == {"a.zarr", "p.png", name.split("/")[0]}


def test_ids_are_never_wrapped(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((3, 3, 10, 10), np.uint8))
    flags = ("--offsets", "nearest", "--axes", "czyx", "--bias", "-0.5", "--dtype", "uint8")
    message = refused("segment", tmp_path / "a.npy", tmp_path / "b.zarr", *flags, *BLOCKS)
    assert "up to 300" in message
    assert not (tmp_path / "b.zarr").exists()


def test_the_isbi_blocks_agree_with_the_whole_volume(isbi, tmp_path):
    given = ("segment", isbi / "affs.npy", "--offsets", "isbi", "--strides", "1,2,2")
    given += ("--roi", "10:,:,:256")
    succeeds(*given, tmp_path / "whole.npy")
    succeeds(*given, tmp_path / "b.zarr", "--block-shape", "10,256,256", "--halo", "4,64,64")
    assert agreement(read(tmp_path / "b.zarr"), read(tmp_path / "whole.npy")) >= 0.99


@settings(max_examples=8)
@given(
    seed=st.integers(0, 999),
    block_shape=st.sampled_from([(3, 5, 6), (1, 9, 11), (5, 2, 11), (5, 9, 2)]),
    halo=st.sampled_from([(0, 0, 0), (1, 1, 1), (1, 3, 2)]),
    channels=st.sampled_from([3, 6]),
    masked=st.booleans(),
)
def test_seeds_without_repulsion_are_exact_with_any_halo(seed, block_shape, halo, channels, masked):
    flags = {"channels": f":{channels}", "attractive": channels}
    with tempfile.TemporaryDirectory() as folder:
        pair = both_ways(Path(folder), seed, flags, block_shape, halo, masked, seeded=True)
    np.testing.assert_array_equal(*pair)
