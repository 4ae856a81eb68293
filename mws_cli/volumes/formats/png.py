"""PNG files, as the numbers that were stored rather than the colours that are shown."""

import struct
import zlib
from collections.abc import Iterator

import imagecodecs
import numpy as np

from mws_cli.errors import InputError
from mws_cli.volumes.base import Volume, damaged
from mws_cli.volumes.boxes import Box
from mws_cli.volumes.paths import Location

MOST_PIXELS = 1 << 30

_SIGNATURE_BYTES = 8
_HEADER = struct.Struct(">IIBB")
_GREY, _PALETTE = 0, 3
_INVERTED = np.arange(255, -1, -1)


def _parts(data: bytes, location: Location) -> Iterator[tuple[bytes, bytes]]:
    """The name and content of each chunk of the file."""
    start, name = _SIGNATURE_BYTES, b""
    while name != b"IEND":
        end = start + 8 + int.from_bytes(data[start : start + 4])
        name, content = data[start + 4 : start + 8], data[start + 8 : end]
        if end + 4 > len(data):
            raise damaged(location, "the file ends early")
        if name.isupper() and zlib.crc32(name + content).to_bytes(4) != data[end : end + 4]:
            raise damaged(location, "a checksum does not match")
        yield name, content
        start = end + 4


def _part(name: bytes, content: bytes) -> bytes:
    return len(content).to_bytes(4) + name + content + zlib.crc32(name + content).to_bytes(4)


def _through_palette(indices: np.ndarray, palette: bytes) -> np.ndarray:
    """Colours only show labels, and so does ImageJ's inverted ramp. Other greys are the data."""
    colours = np.frombuffer(palette, np.uint8).reshape(-1, 3)
    greys = colours[:, 0]
    is_grey = (colours == greys[:, np.newaxis]).all() and indices.max() < len(greys)
    if not is_grey or np.array_equal(greys, _INVERTED):
        return indices
    used = greys[np.unique(indices)]
    return greys[indices] if len(set(used)) == len(used) else indices


def _decode(location: Location) -> np.ndarray:
    """The decoder gets the pixels alone, since it would apply a palette and a transparent value."""
    with location.file.open("rb") as stream:
        start = stream.read(_SIGNATURE_BYTES + 8 + _HEADER.size)
        width, height, depth, kind = _HEADER.unpack_from(start, _SIGNATURE_BYTES + 8)
        if width * height > MOST_PIXELS:
            raise InputError(
                f"{location} has {width * height:,} pixels, over the limit of {MOST_PIXELS:,} for "
                "PNG, which is read whole. Save it as TIFF or Zarr."
            )
        parts = list(_parts(start + stream.read(), location))
    named = dict(parts)
    if b"acTL" in named:
        raise InputError(f"{location} is an animated PNG, which mws does not support. Use TIFF.")
    header = bytearray(named[b"IHDR"])
    header[_HEADER.size - 1] = _GREY if kind == _PALETTE else kind
    kept = [(b"IHDR", bytes(header)), *(p for p in parts if p[0] in (b"IDAT", b"IEND"))]
    image = imagecodecs.png_decode(start[:_SIGNATURE_BYTES] + b"".join(_part(*p) for p in kept))
    if depth < 8:  # It stretches these to 0..255.
        image //= 255 // (2**depth - 1)
    if kind == _PALETTE:
        return _through_palette(image, named[b"PLTE"])
    has_alpha = image.shape[2:] in ((2,), (4,))
    if has_alpha and image[..., -1].min() == np.iinfo(image.dtype).max:
        return image[..., 0] if image.shape[2] == 2 else image[..., :3]
    return image


class PngVolume(Volume):
    def __init__(self, location: Location) -> None:
        self._image = image = _decode(location)
        super().__init__(location, image.shape, image.dtype, image.shape, "yxc"[: image.ndim])

    def _read(self, box: Box) -> np.ndarray:
        return self._image[box]


def array_names(location: Location) -> list[str]:
    if location.inner:
        raise InputError(f"{location} does not exist: {location.file} holds just one array.")
    return [""]


def open_array(location: Location) -> Volume:
    return PngVolume(location)
