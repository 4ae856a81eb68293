"""The commands of docs/guide.md do what it says."""

import csv
import re

import numpy as np
import pytest

from tests import guide
from tests.diagnosis.support import vi
from tests.helpers import read


def scores(printed, name):
    return [float(value) for value in re.findall(rf"{re.escape(name)} +([\d.]+)", printed)]


def rows(path):
    with path.open() as stream:
        return list(csv.DictReader(stream))


def test_one_deleted_row_mends_a_false_merge(tmp_path):
    pytest.importorskip("neuroglancer", reason="the view extra is not installed")
    printed = guide.run(guide.NEURONS, tmp_path)
    before, after = scores(printed, "VI merge (bits)")
    assert after < before and "http://127.0.0.1:" in printed
    labels, corrected = (read(tmp_path / f"{name}.zarr") for name in ("labels", "corrected"))
    assert len(np.unique(labels[labels != corrected])) == 1
    assert len(rows(tmp_path / "neurons.csv")) == labels.max() + 1


def test_the_table_has_the_nuclei_of_an_unseen_image(tmp_path):
    pytest.importorskip("torch", reason="the train extra is not installed")
    assert scores(guide.run(guide.NUCLEI, tmp_path), "Objects: F1")[0] >= 0.9
    table = rows(tmp_path / "tables/well6.csv")
    assert len(table) == read(tmp_path / "nuclei/well6.tif").max()
    assert 40 < np.median([float(row["area_um2"]) for row in table]) < 100


def test_blocks_on_a_real_slurm_give_good_labels(with_slurm, tmp_path):
    guide.run(guide.SLURM, tmp_path, *with_slurm)
    assert vi(read(tmp_path / "big.ome.zarr"), read(tmp_path / "big/truth.tif")) < 0.6
