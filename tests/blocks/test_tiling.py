import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mws_cli.blocks.tiling import Tiling, default_halo, output_chunks, reach, shell
from mws_cli.options.declarations import Parameters

OFFSETS = ((-1, 0, 0), (0, -1, 0), (0, 0, -1), (-1, 3, 0), (0, -27, 0), (0, 0, 9))


def triples(low, high):
    return st.tuples(*[st.integers(low, high)] * 3)


@given(triples(1, 7), triples(1, 4), triples(0, 5), st.integers(0))
def test_blocks_tile_the_volume_and_know_their_neighbours(shape, block_shape, margin, choice):
    tiling = Tiling(shape, block_shape)
    owners, covered = np.zeros(shape, int), np.zeros(shape, int)
    for index in range(len(tiling)):
        owners[tiling.box(index)] = index
        covered[tiling.box(index)] += 1
    assert (covered == 1).all()

    core = tiling.box(choice % len(tiling))
    outer = tiling.grown(core, margin)
    assert list(tiling.meeting(outer)) == np.unique(owners[outer]).tolist()
    for box in [core, *shell(outer, core)]:
        covered[box] += 1
    covered[outer] -= 1
    assert (covered == 1).all()


@given(triples(1, 3000), triples(1, 3))
def test_no_output_chunk_lies_in_two_blocks(block_shape, counts):
    tiling = Tiling(tuple(np.multiply(block_shape, counts).tolist()), block_shape)
    for side, chunk, count in zip(block_shape, output_chunks(tiling), counts, strict=True):
        assert count == 1 or side % chunk == 0


def test_large_blocks_get_smaller_chunks():
    assert math.prod(output_chunks(Tiling((999, 9999, 9999), (128, 1024, 1024)))) == 2**22


def test_the_reach_counts_only_edges_that_exist():
    shape = (10, 20, 100)
    assert reach(Parameters(OFFSETS), shape) == (1, 3, 9)
    assert reach(Parameters(OFFSETS), shape, attractive_only=True) == (1, 1, 1)
    assert reach(Parameters(OFFSETS, per_slice=True), shape) == (0, 1, 9)
    assert default_halo(Parameters(OFFSETS, per_slice=True), (10, 99, 99)) == (0, 56, 20)
