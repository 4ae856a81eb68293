import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr

from mws_cli import __version__, segment
from mws_cli.inputs.arrays import Inputs
from mws_cli.inputs.request import Request
from mws_cli.segmentation.lettering import lettering
from mws_cli.volumes import check_output, write_volume
from tests.helpers import OFFSETS, affinities_of, cells, read, refused, same_partition, succeeds

AFFINITIES = affinities_of(cells(), noise=0.7)
LABELS = segment(AFFINITIES, OFFSETS)
SPEC = json.dumps(OFFSETS)


@pytest.fixture(autouse=True)
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    zarr.create_array(
        "a.zarr", data=AFFINITIES, chunks=(4, 3, 8, 24), attributes={"offsets": OFFSETS}
    )


@pytest.mark.parametrize(
    "keywords",
    [
        {"values": "boundary"},
        {"attractive": 4},
        {"bias": "-0.6"},
        {"bias": "-0.1,-0.2,-0.3,-0.7,-0.8,-0.9,-0.9"},
        {"strides": "1,2,2"},
        {"strides": "2,3,3", "random_strides": True, "random_seed": 5},
        {"noise": 0.3, "random_seed": 5},
        {"strides": "2,2,2", "roi": "1:6,1:20,1:24"},
        {"channels": "0:5"},
        {"per_slice": True},
        {"min_size": 30},
        {"min_size": 30, "small": "drop"},
    ],
    ids=str,
)
def test_each_flag_changes_the_labels_as_its_keyword_does(keywords):
    flags = []
    for name, value in keywords.items():
        flags += [f"--{name.replace('_', '-')}", *([] if value is True else [value])]
    succeeds("segment", "a.zarr", "l.npy", *flags)
    assert np.array_equal(np.load("l.npy"), segment(AFFINITIES, OFFSETS, **keywords))
    assert not np.array_equal(np.load("l.npy"), LABELS)


@pytest.mark.parametrize(
    ("name", "dtype"),
    [("m.tif", "u1"), ("m.npy", "?"), ("m.zarr", "f4"), ("m.ome.zarr", "u8"), ("m.h5/m", "i2")],
)
def test_masks_and_seeds_come_in_any_format_and_type(name, dtype):
    values = (cells() * (cells() > 4)).astype(dtype)
    write_volume(check_output(name), values)
    for flag in ("mask", "seeds"):
        succeeds("segment", "a.zarr", f"{flag}.npy", f"--{flag}", name, "--roi", "1:,2:,3:")
        expected = segment(AFFINITIES, OFFSETS, roi="1:,2:,3:", **{flag: values})
        assert np.array_equal(np.load(f"{flag}.npy"), expected)
    assert np.array_equal(np.load("mask.npy") != 0, values[1:, 2:, 3:] != 0)


def test_a_mask_may_be_thresholded_and_cover_only_the_region():
    np.save("m.npy", (cells()[np.newaxis, np.newaxis, :4] / 10).astype("f4"))
    flags = ("--mask", "m.npy", "--mask-threshold", 0.3)
    succeeds("segment", "a.zarr", "l.npy", *flags, "--roi", "0:4,:,:")
    assert np.array_equal(np.load("l.npy") != 0, cells()[:4] >= 3)
    assert "4 × 20 × 24" in refused("segment", "a.zarr", "other.npy", *flags)


def test_large_seeds_make_64_bit_labels():
    seeds = np.zeros(LABELS.shape, np.uint64)
    seeds[0, 0, 0] = 2**60 + 1
    np.save("s.npy", seeds)
    succeeds("segment", "a.zarr", "l.zarr", "--seeds", "s.npy")
    assert read("l.zarr").min() == 2**60 + 1 and same_partition(read("l.zarr"), LABELS)


def test_too_many_segments_for_the_type_is_an_error():
    np.save("apart.npy", np.zeros((2, 250, 280), np.uint8))
    flags = ("--offsets", "nearest", "--bias", "-0.5", "--dtype", "uint16")
    assert "70,000 segments" in refused("segment", "apart.npy", "l.tif", *flags)
    assert not os.path.exists("l.tif")  # noqa: PTH110


@pytest.mark.parametrize("index", [np.s_[:, :1], np.s_[:, 0]])
def test_a_single_section(index):
    tifffile.imwrite("one.tif", AFFINITIES[index], photometric="minisblack")
    tifffile.imwrite("m.tif", cells()[0] > 1)
    flags = ("--offsets", SPEC, "--strides", "1,2,2", "--mask", "m.tif", "--preview", "p.png")
    succeeds("segment", "one.tif", "l.tif", *flags)
    expected = segment(AFFINITIES[:, :1], OFFSETS, strides=(1, 2, 2), mask=cells()[:1] > 1)
    assert np.array_equal(tifffile.imread("l.tif"), expected[index[1]])


def test_a_file_in_xyz_order_and_its_mask_come_out_in_zyx():
    attributes = {"neighborhood": [o[::-1] for o in OFFSETS], "axis_names": ["c^", "x", "y", "z"]}
    zarr.create_array("x.zarr", data=AFFINITIES.transpose(0, 3, 2, 1), attributes=attributes)
    np.save("m.npy", (cells() > 1).T)
    succeeds("segment", "x.zarr", "l.npy", "--mask", "m.npy")
    in_python = segment(read("x.zarr"), OFFSETS, axes="cxyz", mask=np.load("m.npy"))
    assert np.array_equal(np.load("l.npy"), in_python)
    assert np.array_equal(np.load("l.npy"), segment(AFFINITIES, OFFSETS, mask=cells() > 1))


def test_the_origin_is_not_taken_for_offsets():
    zarr.create_array("o.zarr", data=AFFINITIES[:3], attributes={"offset": [1, 2, 3]})
    assert "--offsets nearest" in refused("segment", "o.zarr", "l.tif")


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (("--strides", "1,0,2"), "--strides"),
        (("--values", "x"), "--values"),
        (("--threads", "0"), "--threads"),
        (("--zarr-format", "2"), "--zarr-format"),
        (("--offsets", "cremi"), "7 channels for 12 offsets"),
        (("--mask", "a.zarr"), "several values a voxel"),
        (("--seeds", "none.tif"), "none.tif"),
    ],
)
def test_wrong_arguments_stop_before_any_reading(flags, expected, monkeypatch):
    monkeypatch.setattr(Inputs, "load", None)
    assert expected in refused("segment", "a.zarr", "l.tif", *flags)


def test_the_wrong_convention_names_the_file_and_the_flag():
    np.save("b.npy", 1 - affinities_of(cells(), noise=0.3))
    message = refused("segment", "b.npy", "l.tif", "--offsets", SPEC)
    assert "b.npy" in message and "--values boundary" in message


def test_a_volume_too_large_for_the_job_is_refused_unread(monkeypatch):
    shape, attributes = (7, 1000, 1000, 1000), {"offsets": OFFSETS}
    zarr.create_array("big.zarr", shape=shape, dtype="f4", attributes=attributes)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "50")
    with monkeypatch.context() as patch:
        patch.setattr("mws_cli.volumes.Volume.read", None)
        message = refused("segment", "big.zarr", "l.zarr")
    for part in (" GB of memory", "52.4 MB", "--block-shape", "--roi", "--ignore-memory"):
        assert part in message
    refused("segment", "a.zarr", "l.zarr")
    succeeds("segment", "a.zarr", "l.zarr", "--ignore-memory")


def test_the_voxel_limit_cannot_be_overridden():
    zarr.create_array("big.zarr", shape=(7, 2000, 2000, 2000), dtype="u1")
    assert "at most 4,29" in refused(
        "segment", "big.zarr", "l.zarr", "--offsets", SPEC, "--ignore-memory"
    )


def test_the_report_alone_goes_to_standard_output():
    outcome = succeeds("segment", "a.zarr", "l.tif", "--report", "-", "--quiet")
    report = json.loads(outcome.out)
    assert outcome.err == "" and report["version"] == __version__
    assert (report["segments"], report["voxels"]) == (LABELS.max(), LABELS.size)
    assert report["edges"] == affinities_of(np.ones_like(LABELS)).sum()
    assert list(report["seconds"]) == ["read", "segment", "write", "total"]
    assert report["parameters"]["offsets"] == OFFSETS and report["peak_memory_bytes"] > 10**7


def test_a_request_survives_json():
    request = Request("a.zarr", "l.tif", mask="m.tif", record={"mine": 1})
    assert Request.from_json(json.loads(json.dumps(request.to_json()))) == request


def test_a_log_gets_a_few_plain_lines_in_which_names_stay_text():
    name = '[red] it\'s $(a "name") :smile: ' + "long " * 20 + ".tif"
    outcome = succeeds("segment", "a.zarr", name)
    assert outcome.out == "" and "\x1b" not in outcome.err and len(outcome.err.splitlines()) <= 6
    assert name in outcome.err and name in refused("segment", "a.zarr", name)


def test_the_preview_shows_boundaries_beside_a_colour_a_segment():
    np.save("clean.npy", affinities_of(cells((20, 24)), [[-1, 0], [0, -1]]))
    flags = ("--offsets", "nearest", "--bias", -0.5, "--preview", "new/p.png")
    succeeds("segment", "clean.npy", "l.npy", *flags)
    halves = np.hsplit(imagecodecs.imread("new/p.png"), 2)
    left, right = (half[30:-8:10, 8:248:10] for half in halves)
    inside = np.load("clean.npy").min(axis=0) == 1
    assert np.array_equal(left[..., 0] == 255, inside)
    assert same_partition((right @ [1, 256, 65536])[inside], np.load("l.npy")[inside])


def test_the_previews_captions_number_the_sections_as_the_input_does():
    succeeds("segment", "a.zarr", "l.npy", "--roi", "3:4,:,:", "--preview", "p.png")
    halves = np.hsplit(imagecodecs.imread("p.png"), 2)
    for half, caption in zip(halves, ("BOUNDARIES", "LABELS"), strict=True):
        ink = lettering(f"{caption}  SECTION 3")
        assert np.array_equal(half[8 : 8 + len(ink), 8 : 8 + ink.shape[1], 0] < 128, ink)


def test_a_terminal_gets_bars_and_a_table():
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "mws_cli", "segment", "a.zarr", "[red].npy"]
    with subprocess.Popen(command, stderr=theirs, env={**os.environ, "TERM": "xterm"}) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while data := os.read(ours, 4096):
                shown += data
    os.close(ours)
    assert process.returncode == 0
    for text in ("Reading", "Segmenting", "Writing", "━", "100%", "Peak memory", "[red].npy"):
        assert text in shown.decode()
