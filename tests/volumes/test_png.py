"""PNG files as Pillow and imagecodecs write them."""

import imagecodecs
import numpy as np
import pytest

from mws_cli.errors import InputError
from mws_cli.volumes.opening import open_volume

Image = pytest.importorskip("PIL.Image")
RANDOM = np.random.default_rng(0)


def assert_reads(file, expected):
    with open_volume(file) as volume:
        assert volume.axes == "yxc"[: expected.ndim]
        np.testing.assert_array_equal(volume.read(), expected, strict=True)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [(), (2,), (3,), (4,)])
def test_grey_and_colour_keep_their_values(tmp_path, dtype, channels):
    image = RANDOM.integers(np.iinfo(dtype).max, size=(9, 7, *channels), dtype=dtype)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(image))
    assert_reads(tmp_path / "a.png", image)


def test_what_only_concerns_display_is_no_channel(tmp_path):
    image = RANDOM.integers(255, size=(9, 7, 3), dtype=np.uint8)
    Image.fromarray(image).convert("RGBA").save(tmp_path / "rgba.png")
    assert_reads(tmp_path / "rgba.png", image)
    grey = image[..., 0]
    Image.fromarray(grey).convert("LA").save(tmp_path / "la.png")
    assert_reads(tmp_path / "la.png", grey)
    Image.fromarray(grey).save(tmp_path / "clear.png", transparency=0)
    assert_reads(tmp_path / "clear.png", grey)
    Image.fromarray(grey > 99).save(tmp_path / "bits.png")
    assert_reads(tmp_path / "bits.png", (grey > 99).astype(np.uint8))


def save_with_palette(file, indices, colours):
    image = Image.fromarray(indices)
    image.putpalette(np.broadcast_to(colours, (len(colours), 3)).astype(np.uint8).tobytes())
    image.save(file, transparency=0)
    return file


@pytest.mark.parametrize("count", [2, 4, 16, 256])
def test_a_palette_of_colours_gives_the_labels(tmp_path, count):
    labels = RANDOM.integers(count, size=(9, 7), dtype=np.uint8)
    colours = RANDOM.integers(256, size=(count, 3))
    assert_reads(save_with_palette(tmp_path / "a.png", labels, colours), labels)


def test_a_palette_of_greys_gives_the_greys_unless_it_is_an_inverted_ramp(tmp_path):
    indices = RANDOM.integers(3, size=(9, 7), dtype=np.uint8)
    greys = np.array([[200], [0], [31]], np.uint8)
    assert_reads(save_with_palette(tmp_path / "a.png", indices, greys), greys[indices, 0])
    ramp = np.arange(256)[::-1, np.newaxis]
    assert_reads(save_with_palette(tmp_path / "b.png", indices, ramp), indices)


def test_damaged_huge_and_animated_files_are_refused(tmp_path):
    file, image = tmp_path / "a.png", RANDOM.integers(255, size=(9, 7), dtype=np.uint8)
    data = bytes(imagecodecs.png_encode(image))
    for content, message in [
        (data[:-20], "ends early"),
        (data[:50] + bytes([data[50] ^ 1]) + data[51:], "checksum"),
        (data[:16] + (40_000).to_bytes(4) * 2 + data[24:], "over the limit"),
    ]:
        file.write_bytes(content)
        with pytest.raises(InputError, match=message):
            open_volume(file)
    Image.fromarray(image).save(file, save_all=True, append_images=[Image.fromarray(~image)])
    with pytest.raises(InputError, match="animated"):
        open_volume(file)
