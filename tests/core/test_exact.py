"""The core gives the labels of Algorithm 2, whatever the input, threads and CPU."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mws_cli.core.grid_spec import OVERSHOOT
from mws_cli.core.stages import segment_grid
from mws_cli.options.declarations import Parameters
from mws_cli.options.offsets import preset
from tests.core import oracle
from tests.core.grids import OFFSETS, blobs, cases, load, noise, run


@settings(max_examples=400)
@given(cases())
def test_labels_and_edge_count_equal_algorithm_2(case):
    arguments = case.affinities, case.parameters, case.mask
    with load(*arguments, case.origin) as grid:
        result = segment_grid(
            grid,
        )
        assert grid.edges == len(oracle.grid_edges(*arguments, case.origin))
    expected = oracle.segment(*arguments, origin=case.origin)
    assert_array_equal(result.labels, expected)
    assert result.segments == expected.max()


@settings(max_examples=200)
@given(cases(), st.integers(0, 2**32), st.sampled_from([1, 1000, 2**61]))
def test_seeded_labels_equal_algorithm_1(case, seed, scale):
    rng, shape = np.random.default_rng(seed), case.affinities.shape[1:]
    seeds = (rng.integers(1, 5, shape) * (rng.random(shape) < 0.15)).astype("u8") * np.uint64(scale)
    arguments = case.affinities, case.parameters, case.mask, seeds, case.origin
    assert_array_equal(run(*arguments), oracle.segment(*arguments))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("values", ["affinity", "boundary"])
@pytest.mark.parametrize("bias", [None, (-0.4,), (-1.04,), (0.04,)])
def test_values_at_the_ends_of_the_allowed_range_take_part(dtype, values, bias):
    ends = np.array([-OVERSHOOT, 0, 1, 1 + OVERSHOOT], dtype)
    affinities = np.random.default_rng(0).choice(ends, (len(OFFSETS), 3, 9, 11))
    parameters = Parameters(OFFSETS, values, bias=bias)
    assert_array_equal(run(affinities, parameters), oracle.segment(affinities, parameters))


def peer(affinities, offsets, strides=None, mask=None):
    segmentation = pytest.importorskip("bioimage_cpp").segmentation
    if affinities.dtype == np.uint8:
        affinities = affinities / np.float32(255)
    priorities = np.concatenate([affinities[:3], 1 - affinities[3:]])
    return segmentation.mutex_watershed(priorities, offsets, 3, strides=strides, mask=mask)


INPUTS = {
    "noise": lambda: noise((7, 75, 141)),
    "noise in float64": lambda: np.random.default_rng(1).random((len(OFFSETS), 5, 60, 131)),
    "blobs": lambda: blobs((9, 90, 141)),
    "blobs in 8 bits": lambda: np.rint(blobs((9, 90, 141)) * 255).astype("u1"),
    "three levels": lambda: np.rint(blobs((9, 90, 141)) * 2) / 2,
    "one long row": lambda: noise((1, 1, 100_000)),
    "one long column": lambda: noise((70_000, 1, 1)),
}


@pytest.mark.parametrize("strides", [None, (1, 2, 2), (2, 1, 3)])
@pytest.mark.parametrize("name", INPUTS)
def test_labels_equal_the_peer_for_any_threads_and_cpu(name, strides, monkeypatch):
    affinities, parameters = INPUTS[name](), Parameters(OFFSETS, strides=strides)
    expected = peer(affinities, OFFSETS, strides)
    for threads, portable in [(1, "0"), (2, "0"), (3, "1"), (16, "0"), (1, "1")]:
        monkeypatch.setenv("MWS_PORTABLE", portable)
        assert_array_equal(run(affinities, parameters, threads=threads), expected)


def test_masked_labels_equal_the_peer_without_its_gaps():
    affinities = blobs((9, 90, 141))
    mask = noise(affinities.shape[1:], 1)[0] < 0.9
    expected = peer(affinities, OFFSETS, mask=mask)
    expected = np.unique(expected, return_inverse=True)[1].reshape(mask.shape)
    assert_array_equal(run(affinities, Parameters(OFFSETS), mask, threads=2), expected)


@pytest.mark.parametrize("bits", [32, 8])
def test_labels_equal_the_peer_on_real_affinities(isbi, bits):
    """A corner of the volume, for speed; `make bench` compares all of it."""
    affinities = np.array(np.load(isbi / "affs.npy", mmap_mode="r")[:, -12:, :256, :256])
    if bits == 8:
        affinities = np.rint(affinities * 255).astype("u1")
    parameters = Parameters(preset("isbi"), strides=(1, 2, 2))
    expected = peer(affinities, parameters.offsets, parameters.strides)
    assert_array_equal(run(affinities, parameters, threads=2), expected)


@pytest.mark.parametrize(
    "change", [{"noise": 0.01}, {"random_strides": True}, {"bias": (-0.6,)}, {"min_size": 20}]
)
def test_other_modes_do_not_depend_on_threads_or_cpu(change, monkeypatch):
    affinities = np.rint(blobs((9, 90, 141)) * 255).astype("u1")
    plain = Parameters(OFFSETS, strides=(1, 2, 2))
    expected = run(affinities, replace(plain, **change))
    assert not np.array_equal(expected, run(affinities, plain))
    monkeypatch.setenv("MWS_PORTABLE", "1")
    assert_array_equal(run(affinities, replace(plain, **change), threads=3), expected)
