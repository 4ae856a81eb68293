import numpy as np
import pytest

from mws_cli.affinities.ideal import ideal_affinities
from mws_cli.network.augmentation import VIEWS, average_views, restore
from mws_cli.options.offsets import preset
from mws_cli.volumes.boxes import edge_ends

LABELS = np.random.default_rng(0).integers(0, 3, (5, 31, 40))
LOPSIDED = ((-1, 0, 0), (0, 1, 0), (0, 0, -1), (0, -2, 5), (0, 5, 2), (1, 3, 0), (0, 0, -35))
SETS = [preset("isbi"), preset("cremi"), preset("isbi-2d", 2), LOPSIDED]


def perfect_network(offsets):
    """Ideal affinities of its input, with junk on the edges that do not exist."""

    def predict(labels):
        same, exists = ideal_affinities(labels, offsets)
        return np.where(exists, same, np.nan).astype(np.float32)

    return predict


@pytest.mark.parametrize("offsets", SETS)
@pytest.mark.parametrize("view", VIEWS)
def test_every_view_of_ideal_affinities_maps_back_to_the_original(offsets, view):
    expected = ideal_affinities(LABELS, offsets)[0]
    restored = dict(restore(perfect_network(offsets)(view.apply(LABELS)), view, offsets))
    assert restored
    for channel, values in restored.items():
        starts = edge_ends(LABELS.shape, offsets[channel])[0]
        assert np.array_equal(values, expected[channel][starts])


@pytest.mark.parametrize("offsets", SETS)
def test_the_average_is_ideal_too_also_at_the_borders(offsets):
    found = average_views(perfect_network(offsets), LABELS, offsets)
    assert np.array_equal(found, ideal_affinities(LABELS, offsets)[0])


def test_a_view_counts_for_every_channel_whose_turned_offset_is_in_the_set():
    def counts(offsets):
        blank = np.zeros((len(offsets), 2, 3, 3))
        return np.bincount([c for view in VIEWS for c, _ in restore(blank, view, offsets)]).tolist()

    assert len({view.apply(LABELS).tobytes() for view in VIEWS}) == 8
    assert counts(preset("isbi")) == [8] * 17
    assert counts(LOPSIDED) == [8, 8, 8, 4, 4, 2, 4]
