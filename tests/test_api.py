import doctest
import inspect
import tracemalloc
from dataclasses import fields

import numpy as np
import pytest

from mws_cli import InputError, agglomerate, api, segment
from mws_cli.options.declarations import Options
from tests.helpers import OFFSETS, affinities_of, cells, same_partition

AFFINITIES = affinities_of(cells(), noise=0.6)
LABELS = segment(AFFINITIES, OFFSETS)


def test_the_docstrings_example():
    assert doctest.testmod(api) == (0, 4)


def test_there_is_a_keyword_for_every_option():
    keywords = {name for f in (segment, agglomerate) for name in inspect.signature(f).parameters}
    assert {field.name for field in fields(Options)} <= keywords


def test_ideal_affinities_give_the_objects_whatever_is_in_edges_that_leave():
    array = affinities_of(cells())
    array[affinities_of(np.ones_like(cells())) == 0] = np.nan
    assert same_partition(segment(array, OFFSETS), cells())


def test_an_offset_longer_than_the_image_has_no_edges():
    assert (segment(np.stack([np.ones((1, 5)), np.zeros((1, 5))]), [[0, 1], [0, 9]]) == 1).all()


def test_a_graph_stored_with_opposite_offsets_gives_the_same_labels():
    array = np.random.default_rng(0).random(AFFINITIES.shape)
    mirrored = [np.roll(a, offset, (0, 1, 2)) for a, offset in zip(array, OFFSETS, strict=True)]
    assert np.array_equal(segment(mirrored, -np.array(OFFSETS)), segment(array, OFFSETS))


def test_a_frustrated_triangle_has_two_segments():
    weights = [[[0.5, 0.4, 0]], [[-0.9, 0, 0]]]
    assert segment(weights, [[0, 1], [0, 2]], values="signed").tolist() == [[1, 1, 2]]


def test_boundaries_give_the_labels_of_their_affinities():
    array = np.round(AFFINITIES * 2**16) / 2**16
    assert np.array_equal(segment(1 - array, OFFSETS, values="boundary"), segment(array, OFFSETS))


def test_uint8_gives_the_labels_of_its_floats():
    array = (AFFINITIES * 255).astype(np.uint8)
    assert np.array_equal(segment(array, OFFSETS), segment(array / np.float32(255), OFFSETS))


def test_inputs_are_neither_changed_nor_copied():
    labels = cells((8, 128, 128)).repeat(5, axis=1).repeat(5, axis=2)
    array, mask, seeds = affinities_of(labels, noise=0.3), labels > 1, labels * (labels == 3)
    for given in (array, mask, seeds):
        given.flags.writeable = False
    assert np.array_equal(segment(array, OFFSETS, mask=mask, seeds=seeds) == 3, labels == 3)
    tracemalloc.start()
    segment(array, OFFSETS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < array.nbytes / 2


def test_keywords_take_python_values_or_the_flags_text():
    stacked = np.moveaxis(np.concatenate([AFFINITIES[:1], AFFINITIES]), 0, -1)
    expected = segment(AFFINITIES[:, 1:5, 2:], OFFSETS, strides=(1, 2, 2))
    for channels, roi, strides in [
        (slice(1, None), np.s_[1:5, 2:, :], np.array([1, 2, 2])),
        ("1:8", "1:-1,2:,:", "1,2,2"),
    ]:
        labels = segment(
            stacked, OFFSETS, axes="zyxc", channels=channels, roi=roi, strides=strides, dtype="u2"
        )
        assert labels.dtype == np.uint16 and np.array_equal(labels, expected)


def test_channels_come_first_whenever_that_fits():
    cube = affinities_of(cells((7, 7, 7)), noise=0.6)
    assert np.array_equal(segment(cube, OFFSETS), segment(cube, OFFSETS, axes="czyx"))
    assert np.array_equal(segment(np.moveaxis(AFFINITIES, 0, -1), OFFSETS), LABELS)
    assert np.array_equal(segment(AFFINITIES[np.newaxis], OFFSETS), LABELS)


def test_a_mask_may_be_thresholded():
    labels = segment(AFFINITIES, OFFSETS, mask=cells() / 10, mask_threshold=0.3)
    assert np.array_equal(labels != 0, cells() >= 3)


def with_nan():
    array = AFFINITIES.copy()
    array[1, 2, 3, 4] = np.nan
    return array


@pytest.mark.parametrize(
    ("array", "keywords", "expected"),
    [
        (AFFINITIES * 255, {}, "divide them by 255"),
        (AFFINITIES * 20 - 10, {}, "sigmoid"),
        (with_nan(), {}, r"channel 1 at voxel \(2, 3, 4\)"),
        (AFFINITIES.astype(int), {}, "int64"),
        (AFFINITIES[0, 0], {}, r"\(C, Z, Y, X\)"),
        ("affs.zarr", {}, "mws segment"),
        (AFFINITIES[:3], {"offsets": "nearest"}, "--bias -0.5"),
        (AFFINITIES[:2], {"offsets": [[0, 2, 0], [0, 0, 2]]}, "--attractive N"),
        (AFFINITIES[:2], {"offsets": [[0, 1], [0, 2]]}, "--per-slice"),
        (AFFINITIES[:4], {"offsets": OFFSETS[:4], "per_slice": True}, "nothing repels"),
        (AFFINITIES, {"values": "affinities"}, "affinity, boundary, priority, signed"),
        (AFFINITIES, {"strides": (1, 0, 2)}, "--strides must be at least 1"),
        (AFFINITIES, {"strides": (2, 2)}, "--strides 2,2 has 2 values, but needs 3"),
        (AFFINITIES, {"strides": (1, 1.5, 2)}, "--strides takes whole numbers"),
        (AFFINITIES, {"random_strides": True}, "needs --strides"),
        (AFFINITIES, {"bias": (0.1, 0.2)}, "2 values for 7 channels"),
        (AFFINITIES, {"bias": np.nan}, "--bias takes finite"),
        (AFFINITIES, {"attractive": 8}, "more than the 7 channels"),
        (AFFINITIES, {"noise": -1}, "--noise"),
        (AFFINITIES, {"random_seed": -1}, "--random-seed"),
        (AFFINITIES, {"min_size": -1}, "--min-size"),
        (AFFINITIES, {"small": "drop"}, "needs --min-size"),
        (AFFINITIES, {"dtype": "float32"}, "--dtype"),
        (AFFINITIES, {"threads": 0}, "threads"),
        (AFFINITIES, {"channels": "0:9"}, "within 0:7"),
        (AFFINITIES, {"axes": "czy"}, "--axes"),
        (AFFINITIES, {"roi": "0:2,0:2"}, "each of z, y, x"),
        (AFFINITIES, {"roi": "0:7,:,:"}, "axis z"),
        (AFFINITIES, {"roi": "3:3,:,:"}, "non-empty"),
        (AFFINITIES, {"mask_threshold": 0.5}, "needs --mask"),
        (AFFINITIES, {"mask": cells().T}, "24 × 20 × 6"),
        (AFFINITIES, {"seeds": -cells().astype(int)}, "positive"),
        (AFFINITIES, {"seeds": cells() / 3}, "whole numbers"),
    ],
)
def test_wrong_arguments_are_named(array, keywords, expected):
    with pytest.raises(InputError, match=expected):
        segment(array, **{"offsets": OFFSETS, **keywords})
