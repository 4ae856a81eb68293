"""Small random grids, and running the core on them."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

from mws_cli.core.grid import Grid
from mws_cli.core.stages import segment_grid
from mws_cli.options.declarations import Parameters

NEAREST = ((-1, 0, 0), (0, -1, 0), (0, 0, -1))
OFFSETS = (*NEAREST, (-1, -1, -1), (-1, 1, 1), (0, -4, 0), (0, 0, -4), (0, 5, -5), (0, 0, -9))


@dataclass
class Case:
    affinities: np.ndarray
    parameters: Parameters
    mask: np.ndarray | None
    origin: tuple


def load(affinities, parameters, mask=None, origin=None, threads=1):
    grid = Grid(affinities.shape[1:], affinities.dtype, parameters, origin, mask)
    grid.load_array(affinities, threads)
    return grid


def run(affinities, parameters, mask=None, seeds=None, origin=None, threads=1):
    with load(affinities, parameters, mask, origin, threads) as grid:
        return segment_grid(grid, seeds, threads).labels


def noise(shape, channels=None, seed=0):
    return np.random.default_rng(seed).random((channels or len(OFFSETS), *shape), dtype="f4")


def blobs(shape, seed=0):
    """Noisy affinities of boxes, so that large clusters form beside many small ones."""
    rng = np.random.default_rng(seed)
    z, y, x = np.indices(shape)
    labels = (z + y // 9) // 4 * 10_000 + (y + x // 7) // 13 * 100 + x // 17
    ideal = np.stack([labels == np.roll(labels, np.negative(o), (0, 1, 2)) for o in OFFSETS])
    return (0.15 + 0.7 * ideal + rng.normal(0, 0.25, ideal.shape)).clip(0, 1).astype("f4")


@st.composite
def cases(draw):
    ndim = draw(st.sampled_from([2, 3]))
    shape = draw(st.tuples(*[st.integers(1, 9 if ndim == 2 else 5)] * ndim))
    unit = [tuple(s * (i == j) for j in range(ndim)) for i in range(ndim) for s in (-1, 1)]
    far = st.tuples(*[st.integers(-2, 2) | st.integers(-10, 10)] * ndim).filter(any)
    offsets = draw(st.lists(st.sampled_from(unit), min_size=1, max_size=3))
    offsets = draw(st.permutations(offsets + draw(st.lists(far, min_size=1, max_size=4))))
    values = draw(st.sampled_from(["affinity", "boundary", "priority", "signed"]))
    bias = st.sampled_from([-0.5, -0.25, -0.7, 0.0])
    parameters = Parameters(
        tuple(offsets),
        values,
        attractive=draw(st.none() | st.integers(0, len(offsets))),
        bias=draw(
            st.one_of(st.none(), st.none(), st.tuples(bias), st.tuples(*[bias] * len(offsets)))
        ),
        strides=draw(st.none() | st.tuples(*[st.integers(1, 3)] * ndim)),
    )

    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    levels = draw(st.sampled_from([1, 2, 4, 255, 2**30]))
    data = rng.integers(0, levels + 1, (len(offsets), *shape)) / levels
    dtype = np.dtype(draw(st.sampled_from(["u1", "u2", "f2", "f4", "f8"])))
    if dtype.kind == "u":
        data = np.rint(data * np.iinfo(dtype).max)
    elif values == "signed" or (values == "priority" and draw(st.booleans())):
        data = (data - 0.5) * draw(st.sampled_from([2, -100, 1e-5]))
    mask = rng.random(shape) < 0.8 if draw(st.booleans()) else None
    origin = draw(st.tuples(*[st.integers(0, 3)] * ndim))
    return Case(data.astype(dtype), parameters, mask, origin)
