"""volara's four tasks, one block after another in this process, so that no port is opened.

    python blocks_volara.py FOLDER SETTINGS_AS_JSON

FOLDER holds affs.zarr, and gets labels.zarr.
"""

import contextlib
import json
import os
import sys

from volara import blockwise
from volara.datasets import Affs, Labels
from volara.dbs import SQLite
from volara.lut import LUT


def main(folder, settings):
    os.chdir(folder)
    offsets, bias = settings["offsets"], settings["bias"]
    is_near = [sum(map(abs, offset)) == 1 for offset in offsets]
    groups = {
        name: [offset for offset, near in zip(offsets, is_near, strict=True) if near == wanted]
        for name, wanted in (("near", True), ("far", False))
    }
    affs, fragments = Affs(store="affs.zarr", neighborhood=offsets), Labels(store="fragments.zarr")
    db, lut = SQLite(path="db.sqlite", edge_attrs=dict.fromkeys(groups, "float")), LUT(path="lut")
    blocks = {"block_size": settings["block_shape"], "frags_data": fragments}
    reading = {**blocks, "db": db, "affs_data": affs, "context": settings["halo"]}
    tasks = (
        blockwise.ExtractFrags(
            **reading,
            bias=[bias] * len(offsets),
            strides=[[1, 1, 1] if near else settings["strides"] for near in is_near],
        ),
        blockwise.AffAgglom(**reading, scores=groups),
        blockwise.GraphMWS(
            db=db,
            lut=lut,
            weights=dict.fromkeys(groups, (1.0, bias)),
            roi=((0, 0, 0), settings["shape"]),
        ),
        blockwise.Relabel(**blocks, seg_data=Labels(store="labels.zarr"), lut=lut),
    )
    for task in tasks:
        task.run_blockwise(multiprocessing=False)


if __name__ == "__main__":
    with contextlib.redirect_stdout(sys.stderr):
        main(sys.argv[1], json.loads(sys.argv[2]))
