"""Folders that Bio-Formats' bfconvert fills, in the layout of its version 7.3."""

import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile

from mws_cli.errors import InputError
from mws_cli.volumes import open_volume
from tests.helpers import read

STACK = np.random.default_rng(0).integers(0, 256, (11, 3, 8, 9), "u1")


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("f").mkdir()


def part(file, planes, channels=3, frames=1, photometric="minisblack"):
    """It describes the whole stack, and its last page points to a next one at the file's end."""
    text = f"ImageJ=\nhyperstack=true\nimages={11 * channels * frames}\nchannels={channels}\n"
    tifffile.imwrite(
        file,
        planes,
        photometric=photometric,
        planarconfig="separate" if photometric == "rgb" else None,
        description=f"{text}slices=11\nframes={frames}",
        software="OME Bio-Formats 7.3.1",
        metadata=None,
    )
    with tifffile.TiffFile(file) as tiff:
        pointer = tiff.pages[-1].offset + 2 + 12 * len(tiff.pages[-1].tags)
    data = bytearray(Path(file).read_bytes())
    struct.pack_into("<I", data, pointer, len(data))
    Path(file).write_bytes(data)


def check(path, axes, expected):
    with open_volume(path) as volume:
        box = (slice(1, None),) * expected.ndim
        assert volume.axes == axes and not volume.geometry.doubt
        assert np.array_equal(volume.read(), expected)
        assert np.array_equal(volume.read(box), expected[box])


def test_a_file_for_each_section():
    for z, section in enumerate(STACK[:, 0]):
        part(f"f/s_{z}.tif", section, channels=1)
    check("f", "zyx", STACK[:, 0])
    check("f/s_3.tif", "yx", STACK[3, 0])


def test_sections_with_their_channels_or_colours():
    for z, section in enumerate(STACK):
        part(f"f/s_{z}.tif", section)
    check("f", "zcyx", STACK)
    for z, section in enumerate(STACK):
        part(f"f/s_{z}.tif", section, photometric="rgb")
    check("f", "zyxc", np.moveaxis(STACK, 1, -1))


@pytest.mark.parametrize(
    ("name", "axes"), [("s_series_0_Z{z}_C{c}_T0.tiff", "zcyx"), ("ch{c:02}-z{z:03}.tif", "czyx")]
)
def test_a_file_for_each_section_and_channel(name, axes):
    for z, c in np.ndindex(STACK.shape[:2]):
        part(f"f/{name.format(z=z, c=c)}", STACK[z, c])
    check("f", axes, STACK if axes == "zcyx" else STACK.swapaxes(0, 1))
    for c in range(3):
        Path("f", name.format(z=4, c=c)).unlink()
    with open_volume("f") as volume:
        assert "not evenly numbered" in volume.geometry.doubt


def test_a_file_for_each_channel_is_a_volume():
    for c in range(3):
        part(f"f/s_C{c}.tif", STACK[:, c])
    check("f/s_C1.tif", "zyx", STACK[:, 1])
    with pytest.raises(InputError, match="holds volumes"):
        read("f")


def test_a_stack_that_was_cut_short_is_still_refused():
    for name, count in (("s_1.tif", 5), ("stack.tif", 1)):
        part(name, STACK[:count, 0], channels=1)
        with pytest.raises(InputError, match="truncated"):
            read(name)
    part("s_T0.tif", STACK.reshape(33, 8, 9), frames=2)
    with pytest.raises(InputError, match=r"\.ome\.tif"):
        read("s_T0.tif")


def test_one_ome_tiff_in_many_files_is_in_the_order_of_its_xml():
    names = [f"s_{10 - z}.ome.tif" for z in range(11)]
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="{name}">urn:uuid:{z}</UUID>'
        "</TiffData>"
        for z, name in enumerate(names)
    )
    for z, name in enumerate(names):
        xml = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{z}"><Image ID="Image:0"><Pixels DimensionOrder="XYCZT" Type="uint8" '
            f'SizeX="9" SizeY="8" SizeZ="11" SizeC="1" SizeT="1" PhysicalSizeZ="2">{planes}'
            "</Pixels></Image></OME>"
        )
        tifffile.imwrite(f"f/{name}", STACK[z, 0], description=xml, metadata=None)
    check("f", "zyx", STACK[:, 0])
    Path("f", names[4]).unlink()
    with pytest.raises(InputError, match=r"missing|failed to read"):
        read("f")
