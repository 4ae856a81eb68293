from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mws_cli.evaluation.scores import count_overlaps, pool_overlaps, score_overlaps

TRUTH = np.array([0, 1, 1, 1, 2, 2, 2, 2])
PROPOSAL = np.array([1, 1, 1, 0, 1, 1, 2, 2])
seeds = st.integers(0, 2**32)


def score(labels, truth):
    return score_overlaps(count_overlaps(np.asarray(labels), np.asarray(truth)))


def random_pair(seed):
    return np.random.default_rng(seed).integers(0, 6, (2, 40)).repeat(3, axis=1)


def test_the_worked_example():
    expected = (13 / 23, 0.350083, 0.964984, 0.571429, 0.625)
    assert astuple(score(PROPOSAL, TRUTH)) == pytest.approx(expected, abs=1e-6)


@settings(max_examples=30)
@given(seeds)
def test_split_merge_and_error_equal_scikit_image(seed):
    metrics = pytest.importorskip("skimage.metrics")
    labels, truth = random_pair(seed)
    ours = score(labels, truth)
    expected = metrics.variation_of_information(truth, labels, ignore_labels=[0])
    assert (ours.vi_split, ours.vi_merge) == pytest.approx(tuple(expected))
    assert ours.adapted_rand_error == pytest.approx(metrics.adapted_rand_error(truth, labels)[0])


@settings(max_examples=30)
@given(seeds)
def test_in_the_isbi_scores_each_proposed_zero_is_a_segment(seed):
    labels, truth = random_pair(seed)
    singles = np.where(labels == 0, 100 + np.arange(labels.size), labels)
    assert astuple(score(labels, truth))[:2] == pytest.approx(astuple(score(singles, truth))[:2])


@settings(max_examples=30)
@given(seeds, st.integers(1, 50))
def test_pooled_parts_equal_the_whole(seed, count):
    labels, truth = random_pair(seed)
    parts = map(count_overlaps, np.array_split(labels, count), np.array_split(truth, count))
    assert np.array_equal(pool_overlaps(parts), count_overlaps(labels, truth))


@pytest.mark.parametrize(("dtype", "shift"), [(np.uint64, 2**64 - 4), (np.int64, -(2**63))])
def test_the_size_of_the_ids_does_not_matter(dtype, shift):
    labels, truth = (
        np.array([v and v + shift for v in a.tolist()], dtype) for a in (PROPOSAL, TRUTH)
    )
    assert score(labels, truth) == score(PROPOSAL, TRUTH)


@pytest.mark.parametrize("labels", [[7], [3, 3, 3], [1, 2, 3], [1, 1, 2]])
def test_a_perfect_result_scores_perfectly_even_without_entropy_or_pairs(labels):
    assert astuple(score(labels, labels)) == pytest.approx((1, 1, 0, 0, 0))
