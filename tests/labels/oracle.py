"""scikit-image's measures, under our names."""

import numpy as np
from skimage.measure import regionprops_table


def regionprops(labels, image=None):
    kinds = ("mean", "min", "max") if image is not None else ()
    names = ("label", "area", "bbox", "centroid", *(f"intensity_{kind}" for kind in kinds))
    return regionprops_table(labels, image, names)


def of_skimage(labels, image=None):
    found, axes = regionprops(labels, image), "zyx"[-labels.ndim :]
    ours = {"id": found.pop("label"), "voxels": found.pop("area")}
    for i, axis in enumerate(axes):
        ours[f"{axis}_min"] = found.pop(f"bbox-{i}")
        ours[f"{axis}_max"] = found.pop(f"bbox-{i + len(axes)}")
    ours |= {f"{axis}_centroid": found.pop(f"centroid-{i}") for i, axis in enumerate(axes)}
    rim = labels.copy()
    rim[(slice(1, -1),) * labels.ndim] = 0
    ours["touches_border"] = np.isin(ours["id"], rim)
    for name, values in found.items():
        kind, *channel = name.removeprefix("intensity_").split("-")
        ours["_".join([kind, "intensity", *channel])] = values
    return ours


def assert_alike(found, expected, rtol=1e-13):
    assert list(found) == list(expected)
    for name in expected:
        np.testing.assert_allclose(found[name], expected[name], rtol, err_msg=name)
