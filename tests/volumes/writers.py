"""The ways in which users' affinities are stored, written by the formats' own libraries."""

import shutil

import h5py
import numpy as np
import tifffile
import zarr

CHUNKS = (3, 2, 8, 16)


def _zarr(name="a.zarr", **options):
    def write(folder, array):
        zarr.create_array(folder / name, data=array, **{"chunks": CHUNKS, **options})
        return folder / name

    return write


def _tiff(name="a.tif", order=(0, 1, 2, 3), **options):
    def write(folder, array):
        stored = array.transpose(order)
        tifffile.imwrite(folder / name, stored, **{"photometric": "minisblack", **options})
        return folder / name

    return write


def _npy(change):
    def write(folder, array):
        np.save(folder / "a.npy", change(array))
        return folder / "a.npy"

    return write


def _hdf5(name, **options):
    def write(folder, array):
        with h5py.File(folder / "a.H5", "w") as file:
            file.create_dataset("volumes/affs", data=array, **options)
            file["volumes/raw"] = np.zeros(array.shape[1:], np.uint8)
        return folder / "a.H5" / name

    return write


def _group(name, version):
    def write(folder, array):
        group = zarr.open_group(folder / "g.zarr", zarr_format=version)
        group.create_array("volumes/affs", data=array)
        group.create_array("volumes/raw", shape=array.shape[1:], dtype="u1")
        return folder / "g.zarr" / name

    return write


def _zipped(inner, with_folder=False):
    def write(folder, array):
        source = _group("", 3)(folder, array)
        roots = (folder, source.name) if with_folder else (source,)
        return f"{shutil.make_archive(folder / 'a.zarr', 'zip', *roots)}/{inner}"

    return write


def ome_zarr(folder, array, version=3, axes="tczyx"):
    """An image with two levels, voxels of 40 × 4 × 4 nm, and its origin at 80, 8, 16."""
    kinds = {"t": {"type": "time"}, "c": {"type": "channel"}}
    lead = [1] * (len(axes) - 3)
    scale = {
        "axes": [{"name": a, **kinds.get(a, {"type": "space", "unit": "nanometer"})} for a in axes],
        "datasets": [
            {
                "path": f"s{level}",
                "coordinateTransformations": [
                    {"type": "scale", "scale": [*lead, 40, 4 << level, 4 << level]},
                    {"type": "translation", "translation": [0] * len(lead) + [80, 8, 16]},
                ],
            }
            for level in (0, 1)
        ],
    }
    attributes = {"ome": {"version": "0.5", "multiscales": [scale]}}
    options = {"dimension_names": list(axes)}
    if version == 2:
        attributes, options = {"multiscales": [{"version": "0.4", **scale}]}, {}
    group = zarr.create_group(folder / "a.ome.zarr", zarr_format=version, attributes=attributes)
    full = array.reshape((1,) * (len(axes) - array.ndim) + array.shape)
    group.create_array("s0", data=full, **options)
    group.create_array("s1", data=full[..., ::2, ::2], **options)
    return folder / "a.ome.zarr"


WRITERS = {
    "zarr v3": _zarr(),
    "zarr v3 blosc": _zarr(compressors=zarr.codecs.BloscCodec()),
    "zarr v3 gzip": _zarr(compressors=zarr.codecs.GzipCodec()),
    "zarr v3 big-endian": _zarr(compressors=None, serializer=zarr.codecs.BytesCodec(endian="big")),
    "zarr v3 transposed": _zarr(filters=[zarr.codecs.TransposeCodec(order=(3, 2, 1, 0))]),
    "zarr v3 sharded": _zarr(shards=(6, 4, 16, 16)),
    "zarr v2": _zarr(zarr_format=2, compressors={"id": "blosc"}),
    "zarr v2 Fortran order": _zarr(zarr_format=2, order="F"),
    "zarr v2 nested": _zarr(zarr_format=2, chunk_key_encoding={"name": "v2", "separator": "/"}),
    "zarr in capitals": _zarr("A.ZARR"),
    "zarr v3 in a group": _group("volumes/affs", 3),
    "zarr v2 group": _group("", 2),
    "zip": _zipped(""),
    "zip with a name": _zipped("volumes/affs"),
    "zip of a folder": _zipped("", with_folder=True),
    "OME-Zarr 0.5": ome_zarr,
    "OME-Zarr 0.4": lambda folder, array: ome_zarr(folder, array, 2),
    "tiff": _tiff(),
    "tiff in capitals": _tiff("A.TIFF"),
    "tiff big-endian": _tiff(byteorder=">"),
    "tiff big-endian deflate": _tiff(byteorder=">", compression="zlib", rowsperstrip=7),
    "tiff lzw": _tiff(compression="lzw"),
    "tiff packbits": _tiff(compression="packbits"),
    "tiff zstd with predictor": _tiff(compression="zstd", predictor=True),
    "tiff tiled": _tiff(tile=(16, 16), compression="zlib"),
    "tiff volumetric": _tiff(tile=(4, 16, 16), volumetric=True, compression="zlib"),
    "bigtiff": _tiff(bigtiff=True),
    "tiff channels last": _tiff(order=(1, 2, 3, 0), compression="zlib"),
    "tiff samples": _tiff(order=(1, 2, 3, 0), planarconfig="contig", compression="zlib"),
    "tiff planes": _tiff(order=(1, 0, 2, 3), planarconfig="separate", compression="zlib"),
    "ImageJ": _tiff(order=(1, 0, 2, 3), imagej=True, metadata={"axes": "ZCYX"}),
    "ImageJ with one IFD": _tiff(order=(1, 0, 2, 3), imagej=True, truncate=True),
    "OME-TIFF": _tiff("a.ome.tif", metadata={"axes": "CZYX"}, compression="zlib"),
    "npy": _npy(lambda array: array),
    "npy Fortran order": _npy(np.asfortranarray),
    "npy big-endian": _npy(lambda array: array.astype(">f4")),
    "npy batch": _npy(lambda array: array[np.newaxis]),
    "npy channels last": _npy(lambda array: np.moveaxis(array, 0, -1).copy()),
    "hdf5": _hdf5("volumes/affs"),
    "hdf5 shuffled": _hdf5("", chunks=CHUNKS, compression="gzip", shuffle=True, dtype=">f4"),
    "hdf5 lzf": _hdf5("", compression="lzf"),
    "hdf5 file": _hdf5("", chunks=CHUNKS, compression="gzip"),
}
