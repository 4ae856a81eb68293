import json
import subprocess
import sys

import numpy as np
import pytest

from mws_cli.inputs.alignment import open_inputs
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import Options
from mws_cli.volumes import Layout, Volume, check_output, write_volume
from tests.helpers import OFFSETS, affinities_of, cells

# Prints how far the peak of resident memory, mapped pages included, rises while each file is read.
READER = """
import sys
import h5py, imagecodecs, tifffile, zarr
from mws_cli.scheduling.memory import peak_memory
from mws_cli.volumes import for_each, open_volume, pieces

start = peak_memory()
for path in sys.argv[1:]:
    with open_volume(path) as volume:
        for_each(lambda piece: volume.read(piece).max(), pieces(volume), 2)
    print(peak_memory() - start)
"""


def test_the_whole_array_is_never_in_memory(tmp_path):
    array = np.broadcast_to(np.float32(0.5), (8, 16, 512, 512))
    paths = [tmp_path / name for name in ("a.npy", "a.tif", "a.zarr", "a.h5/a")]
    for path in paths:
        write_volume(check_output(path), array, Layout(array.shape, "f4", "affinities"), threads=2)
    rises = subprocess.check_output([sys.executable, "-c", READER, *paths]).split()
    assert len(rises) == len(paths) and int(rises[-1]) < array.nbytes / 2


def test_a_frozen_request_reopens_the_same_from_anywhere_unread(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", np.moveaxis(affinities_of(cells()), 0, -1))
    (tmp_path / "o.json").write_text(json.dumps(OFFSETS))
    options = Options(offsets="o.json", roi="1:,:,2:", strides="1,2,2")
    with open_inputs(Request("a.npy", options=options)) as first:
        frozen = json.dumps(first.frozen().to_json())
    monkeypatch.chdir(tmp_path.parent)
    monkeypatch.setattr(Volume, "read", pytest.fail)
    with open_inputs(Request.from_json(json.loads(frozen))) as again:
        assert (again.parameters, again.resolved.roi) == (first.parameters, first.resolved.roi)
