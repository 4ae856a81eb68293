"""Run by a Python with Zarr 2: writes VALUES.npy into FOLDER in each of its codecs and layouts."""

import lzma
import sys

import numcodecs as codecs
import numpy as np
import zarr

values, folder = np.load(sys.argv[1]), sys.argv[2]
COMPRESSORS = {
    "none": None,
    "blosc": codecs.Blosc("zstd", shuffle=2),
    "zstd": codecs.Zstd(),
    "lz4": codecs.LZ4(),
    "lzma": codecs.LZMA(),
    "zlib": codecs.Zlib(),
    "gzip": codecs.GZip(),
    "bz2": codecs.BZ2(),
}
LAYOUTS = {
    "fortran": {"order": "F"},
    "big": {"dtype": values.dtype.newbyteorder(">")},
    "slash": {"dimension_separator": "/"},
    "filters": {"filters": [codecs.Delta(values.dtype), codecs.Shuffle(2), codecs.CRC32()]},
    "rawlzma": {"compressor": codecs.LZMA(lzma.FORMAT_RAW, filters=[{"id": lzma.FILTER_LZMA2}])},
}
settings = {"chunks": (4, 6, 8), "write_empty_chunks": False}
for name, compressor in COMPRESSORS.items():
    zarr.array(values, store=f"{folder}/{name}.zarr", compressor=compressor, **settings)
    store = zarr.N5Store(f"{folder}/{name}.n5")
    zarr.array(values, store=store, path="a", compressor=compressor, **settings)
for name, layout in LAYOUTS.items():
    zarr.array(values, store=f"{folder}/{name}.zarr", **layout, **settings)
for order in "CF":
    store = zarr.NestedDirectoryStore(f"{folder}/nested{order}.zarr")
    zarr.array(values, store=store, order=order, **settings)
