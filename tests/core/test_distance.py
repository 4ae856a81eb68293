"""Distance fragments and the threshold rule, on inputs whose answer is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mws_cli import segment
from mws_cli.core.ids import connected_pieces
from mws_cli.core.linkage import MERGE
from mws_cli.core.threshold import choose_threshold, tally
from mws_cli.options.offsets import preset
from tests.helpers import cells

FIRST_LABELS = {"min_size": 0, "agglomerate": "none", "boundary_level": 0.5, "map_range": (0, 1)}


def fragments(interior, kind="interior", spacing=None, **keywords):
    spacing = spacing or (1,) * interior.ndim
    return segment(interior, map=kind, spacing=spacing, **FIRST_LABELS | keywords)


def dumbbell(gap=26):
    y, x = np.indices((41, 81))
    return (
        np.minimum(np.hypot(y - 20, x - 40 - gap / 2), np.hypot(y - 20, x - 40 + gap / 2)) < 16
    ) * 1.0


def test_a_plateau_is_shared_by_distance_and_not_by_voxel_order():
    labels = fragments(dumbbell(), "foreground")
    assert labels.max() == 2 and abs(np.sum(labels == 1) - np.sum(labels == 2)) < 60
    assert set(np.unique(labels[:, :39])) == {0, labels[20, 27]}


def test_the_voxel_size_decides_what_is_a_neck():
    y, x = np.indices((41, 81))
    ellipse = (np.hypot((y - 20) / 4, (x - 40) / 32) < 1) * 1.0
    assert fragments(ellipse, "foreground", (8, 1)).max() == 1
    squeezed = dumbbell()[::4]
    assert fragments(squeezed, "foreground", (4, 1)).max() == 2


def test_sections_are_each_on_their_own():
    interior = np.random.default_rng(0).random((3, 30, 40))
    labels = fragments(interior, spacing=(0, 1, 1))
    for section, own in zip(labels, interior, strict=True):
        assert_array_equal(section - section.min() + 1, fragments(own))


@settings(max_examples=25)
@given(st.tuples(*[st.integers(1, 12)] * 3), st.integers(0, 99), st.sampled_from([2, 256]))
def test_fragments_are_connected_fill_the_mask_and_ignore_the_threads(shape, seed, levels):
    rng = np.random.default_rng(seed)
    interior, mask = rng.integers(0, levels, shape) / (levels - 1), rng.random(shape) < 0.9
    labels = fragments(interior, mask=mask, axes="zyx", threads=1)
    assert_array_equal(labels != 0, mask)
    assert_array_equal(connected_pieces(labels, preset("nearest"))[0], labels)
    assert_array_equal(fragments(interior, mask=mask, axes="zyx", threads=3), labels)


def test_seeds_keep_their_ids_and_split_a_fragment():
    seeds = np.zeros((41, 81), "u8")
    seeds[20, 20], seeds[20, 33], seeds[20, 55] = 7, 2**40, 7
    labels = fragments(dumbbell(), "foreground", seeds=seeds)
    assert set(np.unique(labels)) == {0, 7, 2**40}
    assert_array_equal(labels[seeds != 0], seeds[seeds != 0])


def test_the_portable_code_gives_the_same(monkeypatch):
    interior = np.random.default_rng(0).random((5, 50, 70)) + cells((5, 50, 70)) % 2
    expected = segment(interior, map="interior")
    monkeypatch.setenv("MWS_PORTABLE", "1")
    assert_array_equal(segment(interior, map="interior"), expected)


def merges(*hills):
    rng = np.random.default_rng(0)
    scores = np.concatenate([rng.normal(centre, width, 300) for centre, width in hills])
    found = np.zeros(len(scores), MERGE)
    found["score"], found["sizes"] = np.sort(scores.clip(0, 1))[::-1], 100
    return found


@pytest.mark.parametrize("bend", [lambda x: x, np.square, lambda x: 0.4 + 0.2 * x])
def test_the_threshold_lies_between_the_hills_however_they_are_calibrated(bend):
    found = merges((0.2, 0.05), (0.8, 0.08))
    found["score"] = bend(found["score"])
    curve = choose_threshold(tally(found))
    assert curve.is_clear and np.sum(found["score"] > curve.threshold) == 300


def test_a_single_low_hill_is_a_collapse_and_a_single_high_one_decides_nothing():
    collapse = choose_threshold(tally(found := merges((0.1, 0.02))))
    assert collapse.is_clear and np.mean(found["score"] > collapse.threshold) < 0.02
    assert not choose_threshold(tally(merges((0.9, 0.02)))).is_clear
    assert choose_threshold(tally(np.zeros(0, MERGE))).threshold == 0.5
