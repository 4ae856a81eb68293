"""The paper's baselines that see only a boundary map: THRESH, WS and WSDT, on one section.

They differ in their seeds. All three then flood the boundary map from those seeds, so that no
pixel is left without a label, which the scores would count as a segment of its own.
"""

import numpy as np
from scipy import ndimage
from skimage.morphology import local_maxima, local_minima
from skimage.segmentation import watershed

_EIGHT_NEIGHBOURS = np.ones((3, 3), bool)


def thresh(boundaries: np.ndarray, threshold: float) -> np.ndarray:
    """Seeds are the 4-connected components below the threshold."""
    return _flood(boundaries, ndimage.label(boundaries < threshold)[0])


def ws(boundaries: np.ndarray, sigma: float) -> np.ndarray:
    """Seeds are the local minima of the smoothed map."""
    minima = local_minima(ndimage.gaussian_filter(boundaries, sigma))
    return _flood(boundaries, ndimage.label(minima, _EIGHT_NEIGHBOURS)[0])


def wsdt(boundaries: np.ndarray, threshold: float, sigma: float) -> np.ndarray:
    """Seeds are the local maxima of the smoothed distance to the pixels above the threshold."""
    inside = boundaries < threshold
    if inside.all():
        return np.ones(boundaries.shape, np.int32)
    maxima = local_maxima(ndimage.gaussian_filter(ndimage.distance_transform_edt(inside), sigma))
    return _flood(boundaries, ndimage.label(maxima, _EIGHT_NEIGHBOURS)[0])


def _flood(boundaries: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    return watershed(boundaries, seeds) if seeds.any() else np.ones_like(seeds)
