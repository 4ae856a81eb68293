"""Loading a grid, its faults, randomness, small segments, regions and cancellation."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mws_cli import InputError
from mws_cli.core.grid import MAX_VOXELS, Grid
from mws_cli.core.stages import segment_grid
from mws_cli.options.declarations import Parameters
from tests.core import oracle
from tests.core.grids import NEAREST, OFFSETS, blobs, cases, load, noise, run

PLAIN = Parameters(OFFSETS, strides=(1, 2, 2))


def unaligned(array):
    out = np.ndarray(array.shape, array.dtype, bytearray(array.nbytes + 1), offset=1)
    out[...] = array
    return out


LAYOUTS = {
    "fortran": np.asfortranarray,
    "channels last": lambda a: np.moveaxis(np.moveaxis(a, 0, -1).copy(), -1, 0),
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "big-endian": lambda a: a.astype(a.dtype.newbyteorder(">")),
    "unaligned": unaligned,
}


@pytest.mark.parametrize("dtype", ["u1", "u2", "f2", "f4", "f8"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_memory_layout_does_not_matter_and_input_is_unchanged(layout, dtype):
    scale = np.iinfo(dtype).max if dtype[0] == "u" else 1
    affinities = (blobs((3, 20, 70)) * scale).astype(dtype)
    other = LAYOUTS[layout](affinities)
    assert_array_equal(run(other, PLAIN), run(affinities, PLAIN))
    assert_array_equal(other, affinities)


def test_boxes_load_in_any_order():
    affinities, parameters = blobs((4, 30, 1100)), replace(PLAIN, noise=0.1, random_strides=True)
    grid = Grid(affinities.shape[1:], "f4", parameters)
    for c, z, y, x in reversed(list(np.ndindex(3, 2, 3, 2))):
        block = affinities[4 * c :, 3 * z :, 11 * y :, 601 * x :][:4, :3, :11, :601]
        grid.load(block, (3 * z, 11 * y, 601 * x), 4 * c)
    assert_array_equal(
        segment_grid(
            grid,
        ).labels,
        run(affinities, parameters),
    )
    with pytest.raises(IndexError):
        grid.load(affinities, (1, 0, 0))


def test_a_volume_over_the_voxel_limit_is_refused():
    with pytest.raises(InputError, match=f"{MAX_VOXELS:,}.*--block-shape"):
        Grid((2048, 2048, 1024), "u1", PLAIN)


def test_the_first_nan_on_a_real_edge_is_named():
    affinities, mask = noise((3, 10, 12)), np.ones((3, 10, 12), bool)
    affinities[0, 0] = affinities[5, :, 5] = np.nan  # leaves the volume; off the strides
    affinities[1, 1, 3, 3], mask[1, 2, 3] = np.nan, False
    assert run(affinities, PLAIN, mask).max() > 1
    affinities[2, 2, 5, 6] = affinities[2, 1, 7, 8] = affinities[6, 0, 0, 8] = np.nan
    with pytest.raises(InputError, match=r"channel 2 at voxel \(11, 7, 8\)"):
        run(affinities, PLAIN, mask, origin=(10, 0, 0))


@pytest.mark.parametrize(
    ("least", "greatest", "remedy"), [(0, 255, "divide them by 255"), (-8, 8, "--values signed")]
)
def test_values_out_of_range_are_named(least, greatest, remedy):
    affinities = np.where(noise((3, 10, 12)) < 0.5, least, greatest).astype("f4")
    with pytest.raises(InputError, match=f"from {least} to {greatest} .*{remedy}"):
        run(affinities, PLAIN)


def all_edges(affinities, parameters, origin=None):
    shape = affinities.shape[1:]
    voxels = np.arange(1, np.prod(shape) + 1, dtype="u4").reshape(shape)
    return load(affinities, parameters, origin=origin).strongest_edges(voxels)


def test_noise_is_normal_and_random_strides_keep_their_share():
    affinities = np.full((len(OFFSETS), 6, 60, 60), 0.5, "f4")
    noisy = all_edges(affinities, Parameters(OFFSETS, noise=0.1))
    sample = (noisy["priority"] - 0.5) / 0.1
    assert (sample.mean(), sample.std()) == pytest.approx((0, 1), abs=0.01)
    assert np.mean(np.abs(sample) < 2) == pytest.approx(0.9545, abs=0.003)

    thinned = replace(PLAIN, random_strides=True)
    kept = all_edges(affinities, thinned)
    assert len(kept) == load(affinities, thinned).edges
    assert np.sum(~kept["repels"]) == np.sum(~noisy["repels"])
    assert kept["repels"].sum() / noisy["repels"].sum() == pytest.approx(0.25, abs=0.01)
    assert len(all_edges(affinities, replace(thinned, random_seed=1))) != len(kept)


def test_randomness_follows_global_positions():
    affinities, box = noise((4, 30, 31)), np.s_[1:, 7:, 3:]
    parameters = replace(PLAIN, noise=0.3, random_strides=True, random_seed=7)
    mask = np.zeros(affinities.shape[1:], bool)
    mask[box] = True
    part = run(affinities[:, *box], parameters, origin=(1, 7, 3))
    assert_array_equal(run(affinities, parameters, mask)[box], part)


def test_per_slice_is_each_section_on_its_own():
    affinities, planar = blobs((3, 25, 30)), [c for c, o in enumerate(OFFSETS) if not o[0]]
    labels = run(affinities, replace(PLAIN, per_slice=True, strides=(2, 2, 2)))
    flat = Parameters(tuple(OFFSETS[c][1:] for c in planar), strides=(2, 2))
    for z, section in enumerate(labels):
        assert_array_equal(section, run(affinities[planar, z], flat) + labels[:z].max(initial=0))


def test_seeds_with_attractive_channels_give_the_maximum_spanning_forest():
    sparse = pytest.importorskip("scipy.sparse")
    shape, rng = (6, 30, 40), np.random.default_rng(0)
    affinities, voxels = rng.random((3, *shape)), np.arange(np.prod(shape)).reshape(shape)
    seeds = np.where(rng.random(shape) < 0.01, voxels + 2**40, 0)
    hub = voxels.size
    u, v, cost = [voxels[seeds > 0]], [np.full(np.count_nonzero(seeds), hub)], []
    cost.append(np.full(len(u[0]), 0.5))
    for axis in range(3):
        u.append(np.delete(voxels, 0, axis).ravel())
        v.append(np.delete(voxels, -1, axis).ravel())
        cost.append(2 - np.delete(affinities[axis], 0, axis).ravel())
    entries = np.concatenate(cost), (np.concatenate(u, dtype="i4"), np.concatenate(v, dtype="i4"))
    tree = sparse.csgraph.minimum_spanning_tree(sparse.coo_array(entries, (hub + 1, hub + 1)))
    count, trees = sparse.csgraph.connected_components(tree[:hub, :hub], directed=False)
    ids = np.zeros(count, int)
    ids[trees[u[0]]] = seeds[seeds > 0]
    assert_array_equal(run(affinities, Parameters(NEAREST), seeds=seeds).ravel(), ids[trees])


def test_seeds_that_leave_no_ids_or_are_negative_are_refused():
    seeds = np.zeros((3, 10, 12), "u8")
    seeds[0, 0, 0] = 2**64 - 1
    with pytest.raises(InputError, match="smaller seed IDs"):
        run(noise(seeds.shape), PLAIN, seeds=seeds)
    with pytest.raises(InputError, match="none negative"):
        run(noise(seeds.shape), PLAIN, seeds=seeds.view("i8"))


def in_order_of_appearance(labels):
    ids = {0: 0}
    return np.reshape([ids.setdefault(label, len(ids)) for label in labels.flat], labels.shape)


@settings(max_examples=100)
@given(cases(), st.integers(2, 6))
def test_small_segments_are_dropped_or_flooded_from_the_large(case, size):
    parameters = replace(case.parameters, values="priority", bias=None)
    labels = run(case.affinities, parameters, case.mask)
    large = np.bincount(labels.ravel()) >= size
    dropped = run(case.affinities, replace(parameters, min_size=size, small="drop"), case.mask)
    assert_array_equal(dropped, in_order_of_appearance(labels * large[labels]))

    edges = oracle.grid_edges(case.affinities, parameters, case.mask)
    joins = [(labels[p], labels[q], True) for _, _, p, q, attracts in edges if attracts]
    seeds = {label: label for label in np.flatnonzero(large) if label}
    cluster = oracle.mutex_watershed(range(len(large)), joins, seeds)
    expected = np.array([min(cluster[label]) for label in range(len(large))])[labels]
    merged = run(case.affinities, replace(parameters, min_size=size), case.mask)
    assert_array_equal(merged, in_order_of_appearance(expected))


def test_small_segments_join_across_negative_weights_and_seeded_ones_stay():
    weights = np.array([[[0, 1, 1, -0.9, -0.2, 1, 1, -1]]], "f4")
    parameters = Parameters(((0, -1),), "signed", min_size=2)
    seeds = np.array([[0, 0, 0, 0, 0, 0, 0, 9]])
    assert run(weights, parameters, seeds=seeds).tolist() == [[10, 10, 10, 11, 11, 11, 11, 9]]


@settings(max_examples=100)
@given(cases(), st.integers(0, 2**32))
def test_regions_of_a_box(case, seed):
    shape = case.affinities.shape[1:]
    labels = np.random.default_rng(seed).integers(0, 4, shape).astype("u4")
    box = tuple(slice(n // 3, n - n // 4) for n in shape)
    inside = np.zeros(shape, bool)
    inside[box] = True
    grid = load(case.affinities, case.parameters, case.mask, case.origin)
    edges = oracle.grid_edges(case.affinities, case.parameters, case.mask, case.origin)
    edges = [edge for edge in edges if inside[edge[2]]]
    assert grid.count_edges(box) == len(edges)

    first = {}
    for priority, c, p, q, attracts in edges:
        u, v = sorted((labels[p], labels[q]))
        if 0 < u < v:
            first.setdefault((u, v), (priority, not attracts, c, np.ravel_multi_index(p, shape)))
    assert {row[:2]: row[2:] for row in grid.strongest_edges(labels, box).tolist()} == first

    part, channels = labels[box], replace(case.parameters, values="priority", bias=None)
    links = oracle.grid_edges(case.affinities[:, *box], channels)
    links = [(p, q, True) for *_, p, q, attracts in links if attracts and part[p] == part[q]]
    cluster = oracle.mutex_watershed(np.ndindex(part.shape), links)
    roots = [np.ravel_multi_index(min(cluster[p]), part.shape) + 1 for p in np.ndindex(part.shape)]
    expected = in_order_of_appearance(np.reshape(roots, part.shape) * (part > 0))
    pieces, count = grid.split(labels, box)
    assert_array_equal(pieces, expected)
    assert count == expected.max()


def test_an_interrupt_cancels_the_core():
    grid, seen = load(noise((20, 200, 200)), Parameters(OFFSETS)), []

    def interrupt(fraction):
        seen.append(fraction)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        segment_grid(grid, threads=2, progress=interrupt)
    assert len(seen) == 1
    assert seen[0] < 1


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_a_failed_allocation_is_a_clean_error():
    script = """
import resource
from mws_cli.core.grid import Grid
from mws_cli.options.declarations import Parameters
resource.setrlimit(resource.RLIMIT_AS, (2**33, 2**33))
try:
    Grid((1000, 1000, 1000), "f8", Parameters(((0, 0, 1), (0, 0, 9))))
except MemoryError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "Out of memory" in done.stdout
