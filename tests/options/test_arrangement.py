import pytest

from mws_cli import InputError
from mws_cli.options.arrangement import Header, arrange
from mws_cli.options.declarations import Options


@pytest.mark.parametrize(
    ("shape", "metadata", "options", "axes"),
    [
        ((12, 30, 64, 64), None, {}, "czyx"),
        ((30, 64, 64, 12), None, {}, "zyxc"),
        ((30, 12, 64, 64), None, {}, "zcyx"),
        ((1, 12, 30, 64, 64), None, {}, "tczyx"),
        ((12, 1, 64, 64), None, {}, "czyx"),
        ((12, 64, 64), None, {}, "cyx"),
        ((1, 12, 64, 64), None, {"offsets": "isbi-2d"}, "tcyx"),
        ((1, 2, 64, 64), None, {"offsets": "nearest"}, "tcyx"),
        ((12, 12, 64, 64), "zcyx", {}, "zcyx"),
        ((12, 12, 64, 64), None, {"axes": "CZYX"}, "czyx"),
        ((12, 12, 64, 64), "zcyx", {"axes": "czyx"}, "czyx"),
        ((30, 12, 64, 64), "zcyx", {"axes": "czyx"}, "zcyx"),
        ((1, 12, 30, 64, 64), None, {"axes": "czyx"}, "tczyx"),
        ((13, 30, 64, 64), None, {"channels": "1:13"}, "czyx"),
        ((22, 16, 16, 16), None, {"channels": "0:12"}, "czyx"),
        ((100, 64, 64, 13), None, {"channels": "1:13"}, "zyxc"),
    ],
)
def test_axis_order(shape, metadata, options, axes):
    assert arrange(Header(shape, metadata), Options(**{"offsets": "cremi", **options})).axes == axes


@pytest.mark.parametrize(
    ("shape", "metadata", "expected"),
    [
        ((12, 12, 64, 64), None, "--axes czyx or --axes zcyx"),
        ((12, 30, 64, 12), None, "--axes czyx or --axes zyxc"),
        ((13, 30, 64, 64), None, "13 channels for 12 offsets.*--channels 1:13"),
        ((13, 12, 64, 64), None, "13 channels for the 12 offsets.*--channels"),
        ((11, 30, 64, 64), None, "11 channels for 12 offsets"),
        ((12, 30, 64, 64), "zcyx", "30 channels.*--axes czyx"),
        ((30, 12, 64, 64), "tcyx", "--axes zcyx"),
        ((2, 12, 30, 64, 64), None, "--time"),
    ],
)
def test_what_cannot_be_known_is_asked_for(shape, metadata, expected):
    with pytest.raises(InputError, match=expected):
        arrange(Header(shape, metadata), Options(offsets="cremi"))


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ((17, 30, 64, 64), "--offsets isbi$"),
        ((12, 30, 64, 64), "--offsets isbi-2d or --offsets cremi$"),
        ((12, 64, 64), "--offsets isbi-2d$"),
        ((5, 30, 64, 64), "No preset"),
    ],
)
def test_without_offsets_the_presets_that_fit_are_listed(shape, expected):
    with pytest.raises(InputError, match=expected):
        arrange(Header(shape), Options())


def test_metadata_offsets_follow_the_files_axes_and_the_channels():
    header = Header((3, 9, 8, 7), "cxyz", [[1, 0, 0], [0, 2, 0], [0, 0, 3]])
    found = arrange(header, Options(channels="1:3"))
    assert found.offsets == ((0, 2, 0), (3, 0, 0)) and found.spatial_shape == (7, 8, 9)
