import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from mws_cli.affinities.ideal import ideal_affinities, offsets_for, reach, stored_as
from mws_cli.errors import InputError
from mws_cli.volumes.boxes import with_halo

volumes = arrays(np.uint8, array_shapes(min_dims=3, max_dims=3), elements=st.integers(0, 2))
offset_lists = st.lists(st.tuples(*[st.integers(-7, 7)] * 3), min_size=1, max_size=3)


@settings(max_examples=60)
@given(volumes, offset_lists, st.booleans())
def test_targets_equal_the_definition_edge_by_edge(labels, offsets, ignore):
    same, exists = ideal_affinities(labels, offsets, labels == 0 if ignore else None)
    for channel, *start in np.ndindex(same.shape):
        end = np.add(start, offsets[channel])
        inside = all(0 <= p < size for p, size in zip(end, labels.shape, strict=True))
        real = inside and not (ignore and 0 in (labels[*start], labels[*end]))
        assert exists[channel, *start] == real
        assert same[channel, *start] == (real and labels[*start] == labels[*end])


def test_offsets_adapt_to_the_number_of_axes():
    assert offsets_for(((-1, 0), (0, 9)), 3, "a") == ((0, -1, 0), (0, 0, 9))
    assert offsets_for(((0, -1, 0),), 2, "a") == ((-1, 0),)
    assert reach(((-1, 0), (4, -9)), 3) == (0, 4, 9)
    with pytest.raises(InputError, match="isbi-2d"):
        offsets_for(((-1, 0, 0),), 2, "a")


def test_a_halo_ends_at_the_border():
    outer, inner = with_halo(np.s_[0:4, 6:9], (2, 3), (20, 10))
    assert (outer, inner) == (np.s_[0:6, 3:10], np.s_[0:4, 3:6])


def test_eight_bits_are_rounded_to_the_nearest_step():
    assert stored_as(np.array([0, 0.499, 0.999, 1]), "uint8").tolist() == [0, 127, 255, 255]
