"""A TIFF's colours are channels, and grey sections that are stored as colours are not."""

import numpy as np
import pytest
import tifffile

from mws_cli.errors import InputError
from mws_cli.volumes import open_spatial, open_volume

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
FOREIGN = {"metadata": None, "software": "a camera"}


def picture(*shape):
    return np.random.default_rng(0).integers(0, 256, shape, np.uint8)


def check(file, expected):
    with open_volume(file) as volume:
        assert volume.axes == "zyxc"[-expected.ndim :]
        assert np.array_equal(volume.read(), expected)
        box = (slice(1, None),) * expected.ndim
        assert np.array_equal(volume.read(box), expected[box])
    with pytest.raises(InputError):
        open_spatial(file)


@pytest.mark.parametrize("shape", [(20, 24, 3), (20, 24, 4), (5, 20, 24, 3)])
@pytest.mark.parametrize(
    "options", [{}, {"imagej": True}, {"ome": True}, {"compression": "zlib"}, FOREIGN]
)
def test_interleaved_colours(shape, options, tmp_path):
    tifffile.imwrite(tmp_path / "p.tif", picture(*shape), **options)
    check(tmp_path / "p.tif", picture(*shape))


@pytest.mark.parametrize("shape", [(20, 24, 3), (5, 20, 24, 4)])
@pytest.mark.parametrize("options", [{}, {"compression": "zlib", "tile": (16, 16)}])
def test_colours_in_planes(shape, options, tmp_path):
    planes = np.moveaxis(picture(*shape), -1, -3)
    tifffile.imwrite(
        tmp_path / "p.tif", planes, photometric="rgb", planarconfig="separate", **FOREIGN, **options
    )
    check(tmp_path / "p.tif", picture(*shape))


def test_colour_sections_in_a_folder_or_appended_to_a_file(tmp_path):
    (tmp_path / "folder").mkdir()
    for z, section in enumerate(stack := picture(5, 20, 24, 3)):
        tifffile.imwrite(tmp_path / f"folder/{z}.tif", section)
        tifffile.imwrite(tmp_path / "p.tif", section, append=True)
    check(tmp_path / "folder", stack)
    check(tmp_path / "p.tif", stack)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((3, 20, 24), {"metadata": None}),
        ((4, 20, 24), {"software": "a script"}),
        ((20, 24, 3), {"metadata": {"axes": "ZYX"}}),
        ((20, 24, 3), {"photometric": "minisblack"}),
    ],
)
def test_grey_stacks_stay_stacks(shape, options, tmp_path):
    tifffile.imwrite(tmp_path / "p.tif", picture(*shape), **options)
    with open_spatial(tmp_path / "p.tif") as view:
        assert np.array_equal(view.read(), picture(*shape))
