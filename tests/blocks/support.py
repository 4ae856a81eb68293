"""A small volume whose blockwise labels are known, and ways to start jobs on it."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import zarr

from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import load_plan
from tests.helpers import OFFSETS, affinities_of, cells, read, succeeds

SHAPE = (6, 20, 24)
BLOCKS = ("--block-shape", "3,20,9", "--halo", "1,0,2")  # 6 blocks
LINKED = ("--bias=-0.8", "--agglomerate=auto")


def save_affinities(path, seed=0, **attributes):
    values = affinities_of(cells(SHAPE, 12, seed), noise=0.7, seed=seed)
    attributes = {"offsets": OFFSETS, **attributes}
    zarr.create_array(
        path, data=values, chunks=(len(OFFSETS), 3, 10, 12), attributes=attributes, overwrite=True
    )
    return path


@dataclass
class Job:
    affinities: Path
    output: Path
    work: Path
    expected: np.ndarray

    @property
    def planning(self):
        return ("blocks", "plan", self.affinities, self.output, "--work", self.work, *BLOCKS)

    def plan(self, *flags):
        succeeds(*self.planning, *flags)
        return self

    def linked(self):
        """The job as one with every step of linkage."""
        succeeds("segment", self.affinities, self.output, *BLOCKS, *LINKED)
        self.expected = read(self.output)
        shutil.rmtree(self.output)
        return self.plan(*LINKED)

    def run(self, *arguments):
        return succeeds("blocks", "run", self.work, *arguments).err

    def ledger(self, step):
        return Ledger(load_plan(self.work), step)

    def is_right(self):
        return np.array_equal(read(self.output), self.expected)
