"""The script in docs/schedulers.md."""

import json
import re
from pathlib import Path

import numpy as np

from tests.helpers import OFFSETS, affinities_of, cells, succeeds

MANUAL = Path(__file__).parents[2] / "docs" / "schedulers.md"


def test_its_steps_complete_a_job_that_agglomerates(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("affs.npy", affinities_of(cells(), noise=0.45))
    flags = ("--offsets", json.dumps(OFFSETS), "--block-shape", "3,20,24", "--agglomerate", 0.5)
    succeeds("blocks", "plan", "affs.npy", "out.zarr", "--work", "work", *flags)
    for step in re.findall(r"sbatch .* step\.sh (\w+)", MANUAL.read_text()):
        succeeds("blocks", "run", "work", step, "--threads", 1)
    assert "linkage" in succeeds("blocks", "status", "work").out
