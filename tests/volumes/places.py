"""Arrays at a place in the world, written and located without mws. Lengths are in nanometres."""

import json
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np
import tifffile
import zarr

NANOMETERS = {"nm": 1, "nanometer": 1, "um": 1e3, "µm": 1e3, "micrometer": 1e3, "pm": 1e-3}


def ome_zarr(path, levels, unit="nanometer", **more):
    """An image from its levels: each an array, a voxel size, and a translation or None."""
    lead, datasets = levels[0][0].ndim - len(levels[0][1]), []
    group = zarr.create_group(path, overwrite=True)
    for number, (array, size, centre) in enumerate(levels):
        group.create_array(str(number), data=array)
        steps = [{"type": "scale", "scale": [1] * lead + list(map(float, size))}]
        if centre is not None:
            steps += [{"type": "translation", "translation": [0] * lead + list(map(float, centre))}]
        datasets.append({"path": str(number), "coordinateTransformations": steps})
    named = {"unit": unit} if unit else {}
    axes = [{"name": "c", "type": "channel"}] * lead
    axes += [{"name": name, "type": "space", **named} for name in "zyx"[-len(levels[0][1]) :]]
    scale = {"axes": axes, "datasets": datasets, **more}
    group.attrs["ome"] = {"version": "0.5", "multiscales": [scale]}
    return path


def _funlib(name, array, size, corner):
    place = {"voxel_size": size.tolist(), "offset": corner.tolist(), "units": ["nm"] * len(size)}
    zarr.create_array(f"{name}.zarr", data=array, attributes=place, overwrite=True)
    return f"{name}.zarr"


def _cosem(name, array, size, corner):
    centre, rank = (corner + size / 2).tolist(), len(size)
    place = {"axes": list("zyx"[-rank:]), "scale": size.tolist(), "translate": centre}
    attributes = {"transform": place | {"units": ["nm"] * rank}}
    zarr.create_array(f"{name}.zarr", data=array, attributes=attributes, overwrite=True)
    return f"{name}.zarr"


def _ome_zarr(name, array, size, corner):
    level = array, size / 1e3, (corner + size / 2) / 1e3
    return ome_zarr(f"{name}.ome.zarr", [level], "micrometer")


def _hdf5(name, array, size, corner):
    with h5py.File(f"{name}.h5", "w") as file:
        file["data"] = array
        file["data"].attrs.update(resolution=size, offset=corner, units="nm")
    return f"{name}.h5"


def _imagej(name, array, size, corner):
    axes = "zyx"[-len(size) :]
    described = {f"{a}origin": -start for a, start in zip(axes, corner / size, strict=True)}
    described |= {"axes": axes.upper(), "unit": "nm", "spacing": size[0]}
    across = [(4, round(4 * side)) for side in size[:-3:-1]]
    tifffile.imwrite(f"{name}.tif", array, imagej=True, resolution=across, metadata=described)
    return f"{name}.tif"


def _ome_tiff(name, array, size, corner):
    axes, count = "ZYX"[-len(size) :], array.size // np.prod(array.shape[-2:])
    described, planes = {"axes": axes}, {}
    for axis, side, start in zip(axes, size, corner, strict=True):
        described[f"PhysicalSize{axis}"] = side / 1e3
        planes[f"Position{axis}"] = (start + np.arange(count) * side * (axis == "Z")).tolist()
        planes[f"Position{axis}Unit"] = ["nm"] * count
    tifffile.imwrite(f"{name}.ome.tif", array, metadata=described | {"Plane": planes})
    return f"{name}.ome.tif"


def _n5(name, array, size, corner):
    from tests.stores.support import write_n5

    place = {"resolution": size[::-1].tolist(), "offset": corner[::-1].tolist()}
    write_n5(f"{name}.n5/data", array, array.shape, **place, units=["nm"] * len(size))
    return f"{name}.n5/data"


SOURCES = {
    "funlib": _funlib,
    "cosem": _cosem,
    "ome-zarr": _ome_zarr,
    "hdf5": _hdf5,
    "imagej": _imagej,
    "ome-tiff": _ome_tiff,
    "n5": _n5,
}
OUTPUTS = ("o.zarr", "o.ome.zarr", "o.h5/labels", "o.npy", "o.tif", "o.ome.tif")
OUTPUTS += ("o.n5/labels", "o.precomputed") * bool(find_spec("tensorstore"))


def transforms(path, level=0):
    """The scale and translation of a level of OME-Zarr, and the unit."""
    (scale,) = zarr.open_group(path, mode="r").attrs["ome"]["multiscales"]
    steps = {s["type"]: s[s["type"]] for s in scale["datasets"][level]["coordinateTransformations"]}
    return steps["scale"], steps.get("translation"), scale["axes"][-1].get("unit")


def _stated(path, axes):
    """The voxel size, the first voxel's corner, and their unit, as each format defines them."""
    if path.endswith(".ome.zarr"):
        size, centre, unit = transforms(path)
        return size, np.subtract(centre, np.divide(size, 2)), unit
    if path.endswith(".ome.tif"):
        pixels = tifffile.xml2dict(tifffile.tiffcomment(path))["OME"]["Image"]["Pixels"]
        plane = np.atleast_1d(pixels.get("Plane", {}))[0]
        size = [pixels[f"PhysicalSize{axis}"] for axis in axes.upper()]
        return size, [plane.get(f"Position{axis}", 0) for axis in axes.upper()], "µm"
    if path.endswith(".tif"):
        with tifffile.TiffFile(path) as tiff:
            described, (x, y) = tiff.imagej_metadata, tiff.pages.first.resolution
        size = np.array([described.get("spacing"), 1 / y, 1 / x][-len(axes) :])
        return size, -size * [described[f"{axis}origin"] for axis in axes], described["unit"]
    if ".n5/" in path:
        found = json.loads(Path(path, "attributes.json").read_text())
        return found["resolution"][::-1], found["offset"][::-1], found["units"][0]
    if path.endswith(".precomputed"):
        (scale,) = json.loads(Path(path, "info").read_text())["scales"]
        size, start = (scale[key][len(axes) - 1 :: -1] for key in ("resolution", "voxel_offset"))
        return size, np.multiply(size, start), "nm"
    if path.endswith(".npy"):
        found = json.loads(Path(path).read_bytes().rpartition(b"#mws ")[2])
    elif path.endswith(".zarr"):
        found = zarr.open_array(path, mode="r").attrs
    else:
        with h5py.File(Path(path).parent) as file:
            found = dict(file[Path(path).name].attrs)
    return found["voxel_size"], found["offset"], found["units"][-1]


def located(path, rank=3):
    """An output's voxel size and corner."""
    size, corner, unit = _stated(path, "zyx"[-rank:])
    return np.multiply([size, corner], NANOMETERS[unit])
