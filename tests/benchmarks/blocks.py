"""How closely blocks agree with the whole volume, and at what cost, for several halos.

    python -m tests.benchmarks.blocks [AFFINITIES] [--block-shape Z,Y,X] [--halos ...] [FLAGS...]

Without a file it uses the synthetic example. Other flags go to `mws segment`. If volara is
installed, it then runs beside mws on the four blocks of a part of the volume.
"""

import argparse
import importlib.util
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import zarr

from mws_cli.commands.display import show_table
from mws_cli.evaluation.scores import count_overlaps, score_overlaps
from mws_cli.volumes import open_volume
from tests.benchmarks import measuring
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


def beside_volara(affinities, folder, shape):
    """Whole processes on one thread, with the same weights, strides, blocks and halo."""
    with open_volume(affinities) as volume:
        values, offsets = (
            volume.read((slice(None), *map(slice, (0, 0, 0), map(min, shape, volume.shape[1:])))),
            volume.offsets,
        )
    shape, source = values.shape[1:], folder / "affs.zarr"
    place = {"voxel_size": [1] * 3, "offset": [0] * 3, "axis_names": ["c^", "z", "y", "x"]}
    zarr.create_array(source, data=values, attributes={**place, "offsets": offsets})
    flags = ("--bias=-0.5", "--strides=1,2,2", "--threads=1", "--overwrite", "--quiet")
    block_shape = [shape[0], -(-shape[1] // 2), -(-shape[2] // 2)]
    in_blocks = ("--block-shape", ",".join(map(str, block_shape)), "--halo=0,32,32")
    settings = {"offsets": offsets, "bias": -0.5, "strides": [1, 2, 2], "halo": [0, 32, 32]}
    settings |= {"shape": shape, "block_shape": block_shape}
    runs = {
        "mws, whole": ("-m", "mws_cli", "segment", source, folder / "labels.zarr", *flags),
        "mws": ("-m", "mws_cli", "segment", source, folder / "labels.zarr", *flags, *in_blocks),
        "volara": (Path(__file__).with_name("blocks_volara.py"), folder, json.dumps(settings)),
    }
    rows, whole = [], None
    for name, command in runs.items():
        cost, labels = measuring.whole_process(*command), read(folder / "labels.zarr")
        shutil.rmtree(folder / "labels.zarr")
        whole = labels if whole is None else whole
        # volara gives 0 to a voxel that joins nothing.
        labels = np.where(
            labels, labels, labels.max() + 1 + np.arange(labels.size, dtype="u8").reshape(shape)
        )
        scores = score_overlaps(count_overlaps(labels, whole))
        vi = scores.vi_split + scores.vi_merge
        rows.append((name, f"{cost['seconds']:.1f}", f"{cost['peak'] / 1e6:.0f} MB", f"{vi:.3f}"))
    title = f"{values[0].size:,} voxels in four blocks, on one thread"
    measuring.report(title, ("", "Seconds", "Memory", "VI to the whole (bits)"), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("affinities", nargs="?")
    parser.add_argument("--block-shape", default="10,256,256")
    parser.add_argument("--halos", nargs="*", default=HALOS)
    parser.add_argument("--volara-shape", default="30,256,256", help="the part beside volara")
    given, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if given.affinities is None:
            run_mws("example", folder)
        affinities = given.affinities or folder / "affinities.zarr"
        rows = list(compare(affinities, folder, given.block_shape, given.halos, flags))
        show_table(rows, HEADER, sys.stdout)
        print("Open and Edges: the fragments and edges of the merge step.", flush=True)
        if importlib.util.find_spec("volara"):
            (folder := folder / "beside").mkdir()
            beside_volara(affinities, folder, tuple(map(int, given.volara_shape.split(","))))


if __name__ == "__main__":
    main()
