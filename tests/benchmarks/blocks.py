"""How closely blocks agree with the whole volume, and at what cost, for several halos.

    python -m tests.benchmarks.blocks [AFFINITIES] [--block-shape Z,Y,X] [--halos ...] [FLAGS...]

Without a file it uses the synthetic example. Other flags go to `mws segment`.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from mws_cli.commands.display import show_table
from mws_cli.evaluation.scores import count_overlaps, score_overlaps
from tests.helpers import read

HALOS = ("0,0,0", "1,16,16", "2,32,32", "default", "4,64,64")
HEADER = ("Halo", "Agreement", "VI (bits)", "Segments", "Open", "Edges", "Time", "Memory")


def run_mws(*arguments):
    """Run `mws` in a process of its own, and return what it prints."""
    command = [sys.executable, "-m", "mws_cli", *map(str, arguments), "--quiet"]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def agreement(labels, reference):
    """The share of voxels in pairs of segments that are each other's largest overlap."""
    table = count_overlaps(labels, reference)
    order = np.argsort(-table.voxels, kind="stable")
    best = [np.unique(ids[order], return_index=True)[1] for ids in (table.true, table.proposed)]
    return table.voxels[order][np.intersect1d(*best)].sum() / table.voxels.sum()


def compare(affinities, folder, block_shape, halos, flags):
    def segment(*more):
        output = folder / "labels.zarr"
        printed = run_mws("segment", affinities, output, *flags, *more, "--overwrite", "--report=-")
        return read(output), json.loads(printed)

    def row(name, labels, report):
        scores, blocks = score_overlaps(count_overlaps(labels, whole)), report.get("blocks", {})
        counts = (
            report["segments"],
            blocks.get("open_fragments", 0),
            blocks.get("fragment_edges", 0),
        )
        return (
            name,
            "identical" if np.array_equal(labels, whole) else f"{agreement(labels, whole):.2%}",
            f"{scores.vi_split + scores.vi_merge:.3f}",
            *(f"{count:,}" for count in counts),
            f"{report['seconds']['total'] / first['seconds']['total']:.1f}×",
            f"{report['peak_memory_bytes'] / first['peak_memory_bytes']:.2f}×",
        )

    whole, first = segment()
    yield row("whole volume", whole, first)
    yield row("one block", *segment("--block-shape", ",".join(map(str, whole.shape))))
    for halo in halos:
        given = () if halo == "default" else ("--halo", halo)
        labels, report = segment("--block-shape", block_shape, *given)
        used = ",".join(map(str, report["blocks"]["halo"]))
        yield row(used if given else f"{used} (default)", labels, report)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("affinities", nargs="?")
    parser.add_argument("--block-shape", default="10,256,256")
    parser.add_argument("--halos", nargs="+", default=HALOS)
    given, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if given.affinities is None:
            run_mws("example", folder)
        affinities = given.affinities or folder / "affinities.zarr"
        rows = list(compare(affinities, folder, given.block_shape, given.halos, flags))
    show_table(rows, HEADER, sys.stdout)
    print("Open and Edges: the fragments and edges that the merge step holds.")


if __name__ == "__main__":
    main()
