import numpy as np
import pytest

from mws_cli import InputError, segment
from mws_cli.diagnosis.reading.conventions import likely_convention
from mws_cli.example.imaging import make_example
from mws_cli.example.tissue import smooth_noise
from mws_cli.options.offsets import preset
from tests.helpers import OFFSETS, affinities_of, cells, same_partition

FLAT = [[-1, 0], [0, -1], [-3, 0], [0, -3], [-9, 0], [0, -9]]
DIAGONAL = [[0, 0, 1], [0, 1, 0], [1, 0, 0], [0, 3, 3], [0, -3, 3]]
OFFSET_SETS = [OFFSETS, preset("isbi"), preset("cremi"), FLAT, DIAGONAL]


def verdict(array, offsets):
    def sample(box):
        return array[(slice(None), *box)], None

    return likely_convention(sample, array.shape[1:], tuple(map(tuple, offsets))).verdict


def stored_as(kind, affinities, offsets):
    is_long = (np.abs(offsets).sum(axis=1) > 1).reshape(-1, *[1] * len(offsets[0]))
    priorities = np.where(is_long, 1 - affinities, affinities)
    return {"boundary": 1 - affinities, "priority": priorities, "signed": affinities - 0.5}[kind]


def with_membranes(labels):
    return labels * (labels == np.roll(labels, 1, -1)) * (labels == np.roll(labels, 1, -2))


def sparse(labels):
    return with_membranes(labels) * (labels % 4 == 1)


@pytest.mark.parametrize("kind", ["boundary", "priority", "signed"])
@pytest.mark.parametrize("tissue", [np.asarray, with_membranes, sparse])
@pytest.mark.parametrize("offsets", OFFSET_SETS[:4], ids=["short", "isbi", "cremi", "2d"])
def test_another_convention_is_stopped_with_its_flag(kind, tissue, offsets):
    labels = tissue(cells((4, 64, 64)[-len(offsets[0]) :], 14, seed=1))
    array = stored_as(kind, affinities_of(labels, offsets, noise=0.3), offsets)
    with pytest.raises(InputError, match=f"--values {kind}"):
        segment(array, offsets)


def test_diagonal_and_positive_offsets_are_evidence_too():
    assert verdict(1 - affinities_of(cells((4, 64, 64), 14), DIAGONAL), DIAGONAL) == "boundary"


def valid_affinities(rng, kind, shape, offsets):
    labels = cells(shape, rng.integers(1, 12), rng.integers(1000))
    full = (len(offsets), *shape)
    if kind == "noise":
        return rng.random(full) ** rng.uniform(0.2, 5, (len(offsets), *[1] * len(shape)))
    if kind == "smooth noise":
        scale = rng.uniform(2, 20)
        return 1 / (1 + np.exp([3 * smooth_noise(rng, shape, scale) for _ in offsets]))
    if kind == "constant":
        return np.ones(full) * rng.random((len(offsets), *[1] * len(shape)))
    if kind == "one porous object":
        labels = (rng.random(shape) > rng.uniform(0, 0.3)).astype(int)
    elif kind == "one cracked object":
        labels = np.minimum(with_membranes(labels), 1)
    elif kind == "stripes":
        labels = (np.indices(shape) // rng.integers(1, 5)).sum(axis=0) % rng.integers(2, 4) + 1
    elif kind == "sparse":
        labels = sparse(labels)
    array = affinities_of(labels, offsets, rng.uniform(0, 0.7))
    if kind == "specks in the short channels":
        array[: len(shape)] *= rng.random((len(shape), *shape)) > 0.15
    return array


@pytest.mark.parametrize(
    "kind",
    [
        "dense",
        "sparse",
        "noise",
        "smooth noise",
        "constant",
        "one porous object",
        "one cracked object",
        "stripes",
        "specks in the short channels",
    ],
)
def test_valid_affinities_are_never_stopped(kind):
    rng = np.random.default_rng(0)
    for offsets in OFFSET_SETS * 12:
        shape = (rng.integers(1, 5), *rng.integers(1, 48, 2))[-len(offsets[0]) :]
        array = valid_affinities(rng, kind, shape, offsets)
        array = (array * 255).astype(np.uint8) if rng.random() < 0.3 else array
        assert verdict(array, offsets) in ("affinity", None), (shape, offsets)


def check_crops(array, offsets, count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        sizes = (rng.integers(1, 4), *rng.integers(2, 70, 2))
        starts = rng.integers(0, np.subtract(array.shape[1:], sizes))
        crop = array[(slice(None), *map(slice, starts, starts + sizes))]
        assert verdict(crop, offsets) in ("affinity", None), (starts, sizes)
    assert verdict(array, offsets) == "affinity"
    for kind in ("boundary", "priority", "signed"):
        assert verdict(stored_as(kind, array[:, :4], offsets), offsets) == kind


def test_the_example_and_its_crops():
    example = make_example((4, 128, 128))
    check_crops(example.affinities, example.offsets, 60)


def test_a_real_networks_output_and_its_crops(isbi):
    check_crops(np.load(isbi / "affs.npy", mmap_mode="r"), preset("isbi"), 200)


def test_a_given_flag_is_obeyed():
    boundaries = 1 - affinities_of(cells(), noise=0.3)
    assert same_partition(segment(boundaries, OFFSETS, values="boundary"), cells())
    assert not same_partition(segment(boundaries, OFFSETS, values="affinity"), cells())


@pytest.mark.parametrize("junk", [np.nan, -0.7, np.inf])
def test_edges_that_do_not_exist_are_no_evidence(junk):
    labels = cells((4, 40, 60))
    array, mask = affinities_of(labels), np.ones(labels.shape, bool)
    mask[..., 12:] = False
    array[..., 12:] = 1 - array[..., 12:]
    array[0, 0] = array[4, :, :3] = array[2, ..., 12] = junk
    assert same_partition(segment(array, OFFSETS, mask=mask), labels * mask)


def test_integers_that_are_zero_or_one_get_a_bias_that_works():
    array = affinities_of(cells()).astype(np.uint8)
    with pytest.raises(InputError, match=r"--bias -0\.002 "):
        segment(array, OFFSETS)
    assert same_partition(segment(array, OFFSETS, bias=-0.002), cells())
