import shlex

import numpy as np
import tifffile

from mws_cli.example.imaging import make_example
from tests.helpers import read, refused, succeeds


def test_the_next_step_finds_the_neurons_nearly_but_not_exactly(tmp_path):
    folder = tmp_path / "my example"
    hint = succeeds("example", folder, "--shape", "6,128,128").err.splitlines()[-1]
    succeeds(*shlex.split(hint)[1:])
    truth, labels = tifffile.imread(folder / "truth.tif"), read(folder / "labels.tif")
    overlap = np.zeros((truth.max() + 1, labels.max() + 1))
    np.add.at(overlap, (truth, labels), 1)
    assert truth.min() == 1 and truth.max() > 10 and (folder / "preview.png").exists()
    for axis in (0, 1):
        assert 0.85 < overlap.max(axis).sum() / truth.size < 1


def test_membranes_are_dark_in_the_image():
    example = make_example((2, 96, 96))
    is_edge = example.truth[..., 1:] != example.truth[..., :-1]
    assert example.raw[..., 1:][is_edge].mean() < example.raw.mean() - 40


def test_a_seed_decides_the_example_in_any_shape():
    for shape in [(1, 1, 1), (3, 40, 5)]:
        first, again, other = (make_example(shape, seed).affinities for seed in (1, 1, 2))
        assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_it_may_be_repeated_but_replaces_nothing_else(tmp_path):
    for _ in range(2):
        succeeds("example", tmp_path, "--shape", "2,16,16")
    assert "--overwrite" in refused("example", tmp_path, "--shape", "3,16,16")
    tifffile.imwrite(tmp_path / "raw.tif", np.ones((9, 9), np.uint8))
    assert "raw.tif" in refused("example", tmp_path, "--shape", "2,16,16", "--overwrite")
