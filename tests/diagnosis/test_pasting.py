"""Every remedy that a warning gives as flags ends that warning, when it is pasted."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import zarr

from tests.diagnosis.support import EXAMPLE, ISBI, boxes, membranes, nuclei, predicted, spec
from tests.diagnosis.test_contents import blob_mask, restarting
from tests.helpers import affinities_of, cells, succeeds

REAL, OFFSETS = EXAMPLE.affinities[:, :, :96, :96], np.array(EXAMPLE.offsets)
NOISE = np.random.default_rng(0).uniform(0.01, 0.2, boxes().shape)
SOFT = np.abs((boxes() > 4) - NOISE)


def stored(array, offsets=None, **settings):
    attributes = {} if offsets is None else {"offsets": np.asarray(offsets).tolist()}
    return lambda name: zarr.create_array(name, data=array(), attributes=attributes, **settings)


def params(**parameters):
    return lambda name: Path(name).write_text(json.dumps({"parameters": parameters}))


FILES = {
    "a.zarr": stored(lambda: predicted(boxes()), ISBI),
    "u8.zarr": stored(lambda: (255 * predicted(boxes())).astype("u1"), ISBI),
    "real.zarr": stored(lambda: REAL, OFFSETS),
    "bare.zarr": stored(lambda: REAL),
    "lying.zarr": stored(lambda: REAL, -OFFSETS),
    "extra.zarr": stored(lambda: np.concatenate([REAL[1:3].min(axis=0)[None], REAL])),
    "dim.zarr": stored(lambda: 0.3 * REAL, OFFSETS),
    "sparse.zarr": stored(lambda: affinities_of(nuclei(), ISBI, 0.1), ISBI),
    "padded.zarr": stored(lambda: np.pad(predicted(boxes()), [(0, 0)] * 3 + [(0, 20)]), ISBI),
    "vague.zarr": stored(lambda: membranes(np.ones((2, 64, 64), int) + (np.arange(64) > 70))),
    "soft.zarr": stored(lambda: SOFT),
    "soft8.zarr": stored(lambda: (255 * SOFT).astype("u1")),
    "blobs.zarr": stored(blob_mask),
    "again.zarr": stored(restarting),
    "cells.zarr": stored(lambda: cells(boxes().shape, 60)),
    "walls.zarr": stored(lambda: (predicted(boxes())[1:3].min(axis=0) > 0.5).astype("u1")),
    "cut.zarr": stored(lambda: boxes() * (np.indices(boxes().shape)[0] < 6), chunks=(2, 48, 64)),
    "other.json": params(offsets=(-ISBI).tolist()),
    "high.json": params(mask_threshold=127.5),
    "bytes.json": params(agglomerate=128),
}
CASES = [
    ("offsets", f"segment bare.zarr --offsets {spec(-OFFSETS)}"),
    ("offsets", f"segment real.zarr --offsets {spec(-OFFSETS)}"),
    (
        "offsets",
        f"segment real.zarr --channels 0:6 --offsets {spec(2 * OFFSETS[:6])} --attractive 3",
    ),
    ("offsets", "segment lying.zarr"),
    ("offsets", f"segment lying.zarr --offsets {spec(OFFSETS[:, [0, 2, 1]])}"),
    ("offsets", "segment a.zarr --params other.json"),
    ("offsets", f"segment extra.zarr --offsets {spec(OFFSETS)} --channels 0:{len(OFFSETS)}"),
    ("values", "segment real.zarr --values boundary"),
    ("values", "segment real.zarr --values priority"),
    ("values", "segment dim.zarr"),
    ("values", "segment u8.zarr --bias -128"),
    ("threshold", "segment u8.zarr --agglomerate 128"),
    ("threshold", "segment u8.zarr --min-affinity 128"),
    ("threshold", "agglomerate u8.zarr cells.zarr --threshold 128"),
    ("threshold", "segment vague.zarr --map boundary"),
    ("segments", "segment sparse.zarr"),
    ("segments", "segment padded.zarr"),
    ("segments", "segment real.zarr --min-size 10000000 --strides 1,2,2"),
    ("segments", "segment real.zarr --agglomerate 0"),
    ("segments", "segment real.zarr --bias 0.5"),
    ("segments", "segment real.zarr --min-affinity 1"),
    ("segments", "segment real.zarr --strides 9,999,999 --random-strides"),
    ("segments", "agglomerate a.zarr cells.zarr --threshold 0"),
    ("mask", "segment a.zarr --mask soft.zarr"),
    ("mask", "segment a.zarr --mask soft.zarr --mask-threshold 128"),
    ("mask", "segment a.zarr --mask soft8.zarr --mask-threshold 0.5"),
    ("mask", "segment a.zarr --mask blobs.zarr --mask-threshold 0"),
    ("seeds", "segment a.zarr --seeds blobs.zarr"),
    ("seeds", "segment a.zarr --seeds blobs.zarr --block-shape 4,48,32"),
    ("fragments", "agglomerate a.zarr again.zarr --threshold 0.6"),
    ("params", "segment a.zarr --mask soft.zarr --params high.json"),
    ("params", "segment u8.zarr --params bytes.json"),
    ("blocks", "segment a.zarr --block-shape 4,48,32 --halo 0,0,0"),
    ("truth", "evaluate cells.zarr walls.zarr"),
    ("truth", "evaluate cells.zarr again.zarr"),
    ("truth", "evaluate cells.zarr cut.zarr"),
]


def warnings_of(words):
    more = ["--json"] if words[0] == "evaluate" else ["l.zarr", "--overwrite", "--report", "-"]
    return json.loads(succeeds(*words, *more).out)["warnings"]


@pytest.mark.parametrize(("code", "command"), CASES)
def test_a_pasted_remedy_ends_its_warning(code, command):
    words = command.split()
    for name in FILES.keys() & set(words):
        FILES[name](name)
    (message,) = (w["message"] for w in warnings_of(words) if w["code"] == code)
    remedy = re.search(r".*(?::|[Aa]dd|with) (--.*?)(?: \(estimated.*|\.)?$", message)
    assert remedy, message
    assert code not in [w["code"] for w in warnings_of([*words, *shlex.split(remedy[1])])], message
