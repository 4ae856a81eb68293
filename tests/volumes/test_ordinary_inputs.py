"""Series, folders of sections, rare codecs and loose text."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr

import mws_cli
from mws_cli.errors import InputError
from mws_cli.options.offsets import parse_offsets
from tests.helpers import OFFSETS, affinities_of, cells, read, refused, same_partition, succeeds

TRUTH = np.stack([cells((12, 20, 24), seed=seed) for seed in (0, 1)])
SERIES = np.stack([affinities_of(labels, noise=0.3) for labels in TRUTH])
GIVEN = ("--offsets", json.dumps(OFFSETS), "--overwrite")


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("flags", [(), ("--block-shape", "6,20,24")])
@pytest.mark.parametrize("source", ["s.npy", "s.zarr", "s.tif"])
def test_one_time_point_of_the_affinities_and_of_the_mask(source, flags):
    np.save("s.npy", SERIES)
    zarr.create_array("s.zarr", data=SERIES, dimension_names=list("tczyx"))
    tifffile.imwrite("s.tif", SERIES.swapaxes(1, 2), imagej=True, metadata={"axes": "TZCYX"})
    zarr.create_array("t.zarr", data=TRUTH * (TRUTH > 1), dimension_names=list("tzyx"))
    assert "--time" in refused("segment", source, "out.zarr", *GIVEN)
    assert "0 to 1" in refused("segment", source, "out.zarr", *GIVEN, "--time", 2)
    succeeds("segment", source, "out.zarr", *GIVEN, "--time", 1, "--mask", "t.zarr", *flags)
    assert same_partition(read("out.zarr"), TRUTH[1] * (TRUTH[1] > 1))
    scores = json.loads(succeeds("evaluate", "out.zarr", "t.zarr", "--time", 1, "--json").out)
    assert scores["f1_score"] == 1


def test_the_function_takes_a_time_point():
    assert same_partition(mws_cli.segment(SERIES, OFFSETS, time=1), TRUTH[1])


def test_other_commands_take_a_time_point_and_need_a_series():
    zarr.create_array("t.zarr", data=TRUTH, dimension_names=list("tzyx"))
    succeeds("affinities", "t.zarr", "a.zarr", *GIVEN, "--time", 1)
    assert np.array_equal(read("a.zarr"), affinities_of(TRUTH[1]))
    assert "needs a series" in refused("segment", "a.zarr", "out.zarr", "--time", 1)
    assert "needs a series" in refused("inspect", "a.zarr", "--time", 1)
    np.save("s.npy", SERIES)
    words = shlex.split(succeeds("inspect", "s.npy", *GIVEN[:2], "--time", 1).out.splitlines()[-1])
    succeeds(*words[1:])
    assert same_partition(read(words[3]), TRUTH[1])


@pytest.mark.parametrize("flags", [(), ("--block-shape", "6,20,24")])
def test_folders_of_sections_are_in_natural_order(flags):
    for folder, stack in (("affs", SERIES[0].swapaxes(0, 1)), ("mask", TRUTH[0] > 1)):
        Path(folder).mkdir()
        Path(folder, "._z0.tif").write_text("what macOS leaves")
        for z, section in enumerate(stack):
            tifffile.imwrite(f"{folder}/z{z}.TIF", section, photometric="minisblack")
    assert (
        "Warning"
        not in succeeds("segment", "affs", "out.zarr", *GIVEN, "--mask", "mask", *flags).err
    )
    assert same_partition(read("out.zarr"), TRUTH[0] * (TRUTH[0] > 1))
    Path("affs/z4.TIF").unlink()
    assert "z5.TIF follows z3.TIF" in succeeds("segment", "affs", "out.zarr", *GIVEN, *flags).err
    tifffile.imwrite("affs/z4.TIF", TRUTH[0, 0])
    assert "z4.TIF is 20 × 24" in refused("segment", "affs", "out.zarr", *GIVEN, *flags)


@pytest.mark.parametrize(
    "flags", [{"mask": True}, {"attractive": 3, "mask": True}, {"attractive": 3}]
)
def test_attraction_alone_gives_connected_components(flags):
    keep = np.indices(TRUTH[0].shape)[2] != 9 if "mask" in flags else np.ones(TRUTH[0].shape, bool)
    labels = mws_cli.segment(
        SERIES[0, :3], "nearest", **flags | ({"mask": keep} if "mask" in flags else {})
    )
    assert np.array_equal(labels, keep * (1 + (~keep).cumsum(axis=2)))


def test_seeds_that_were_never_written_are_zeros():
    with h5py.File("s.h5", "w") as file:
        file.create_dataset("seeds", TRUTH[0].shape, "u4", compression="gzip")
    assert not read("s.h5").any()


def test_an_imagecodecs_codec_is_read():
    from imagecodecs.numcodecs import Lzma, register_codecs

    register_codecs(verbose=False)
    zarr.create_array("a.zarr", data=SERIES[0], compressors=Lzma(), zarr_format=2)
    assert np.array_equal(read("a.zarr"), SERIES[0])


@pytest.mark.parametrize(
    ("key", "value"), [("data_type", "bfloat16"), ("codecs", [{"name": "odd"}])]
)
def test_an_unknown_type_or_codec_is_named(key, value):
    zarr.create_array("a.zarr", data=SERIES[0])
    file = Path("a.zarr/zarr.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | {key: value}))
    with pytest.raises(InputError, match=r"not supported.*(bfloat16|odd)"):
        read("a.zarr")


def test_a_virtual_dataset_over_blosc_is_read_in_a_fresh_process():
    plugin = pytest.importorskip("hdf5plugin")
    with h5py.File("part.h5", "w") as file, h5py.File("v.h5", "w") as virtual:
        layout = h5py.VirtualLayout(SERIES[0].shape, "f4")
        layout[:] = h5py.VirtualSource(file.create_dataset("a", data=SERIES[0], **plugin.Blosc()))
        virtual.create_virtual_dataset("a", layout)
    subprocess.run(
        [sys.executable, "-m", "mws_cli", "segment", "v.h5", "out.npy", *GIVEN], check=True
    )
    assert same_partition(read("out.npy"), TRUTH[0])


@pytest.mark.parametrize(
    "text",
    [
        "name,z,y,x\nnear y,0,-1,0\nfar 9,0,0,-9\n",
        'x;y;z;name\n0;-1;0;"near"\n-9;0;0;"far, 9"\n',
        '"näh","0","-1","0","ok",\n"*far*","0","0","-9","ok",\n',
        "near\t0\t-1\t0\nfar\t0\t0\t-9\n",
        '{"offsets": [[0, -1, 0], [0, 0, -9],], "size": [1, 2, 3],}',
        "[[0, -1, 0], [0, 0, -9],\n]",
    ],
)
def test_offsets_with_names_or_a_trailing_comma(text):
    Path("offsets.txt").write_text(text)
    assert parse_offsets("offsets.txt") == ((0, -1, 0), (0, 0, -9))


def test_a_number_in_a_name_is_no_offset():
    Path("offsets.txt").write_text("ch 0,-1,0\nch 1,0,-9\n")
    assert parse_offsets("offsets.txt") == ((-1, 0), (0, -9))


def test_a_table_without_rows_gets_a_note():
    Path("edges.csv").write_text("u,v,weight\n")
    Path("links.csv").write_text("")
    said = succeeds("cluster", "edges.csv", "out.csv", "--must-link", "links.csv").err
    assert "edges.csv has no rows" in said and "links.csv has no rows" in said
