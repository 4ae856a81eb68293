"""The Semantic Mutex Watershed, against bioimage-cpp."""

import numpy as np
import pytest

import mws_cli
from tests.core import grids
from tests.helpers import same_partition


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("levels", [4, 255, 2**20])
@pytest.mark.parametrize("strength", [0.0, 0.6, 1.0])
@pytest.mark.parametrize("masked", [False, True])
def test_labels_and_classes_are_the_peers(threads, levels, strength, masked):
    peer = pytest.importorskip("bioimage_cpp.segmentation")
    shape = (6, 40, 50)
    values = grids.blobs(shape, levels)
    values[3:] = 1 - values[3:]
    values = np.concatenate([values, strength * grids.noise(shape, 3)])
    values = (np.rint(values * levels) / levels).astype("f4")
    mask = grids.noise(shape, 1, 5)[0] > 0.1 * masked - 0.01
    flags = {"strides": (1, 2, 2), "mask": mask}
    expected, classes = peer.semantic_mutex_watershed(values, grids.OFFSETS, 3, **flags)
    flags |= {"values": "priority", "classes": values[-3:], "threads": threads}
    labels, found = mws_cli.segment(values[:-3], grids.OFFSETS, return_classes=True, **flags)
    assert same_partition(labels, expected)
    np.testing.assert_array_equal(found, (classes + 1) * mask)


def test_sizes_and_linkage_never_join_two_classes():
    shape = (4, 30, 30)
    scores = np.stack([np.indices(shape)[2] < 13, np.indices(shape)[2] >= 13]).astype("f4")
    flags = {"classes": scores, "return_classes": True, "min_size": 20, "agglomerate": 0}
    labels, classes = mws_cli.segment(0.9 * grids.blobs(shape), grids.OFFSETS, **flags)
    assert np.array_equal(classes, scores.argmax(0) + 1) and np.array_equal(labels, classes)
