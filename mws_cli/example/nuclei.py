"""A synthetic stand-in for fluorescence images of nuclei, with their truth."""

import numpy as np

from mws_cli.example.tissue import blur, smooth_noise

_AREA_PER_NUCLEUS = 1400
_RADII = (7, 12)


def nuclei_image(rng: np.random.Generator, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A uint16 image of ellipses that vary in brightness and may touch, and their labels."""
    truth, depth = np.zeros(shape, np.uint32), np.ones(shape, np.float32)
    reach, light = 2 * _RADII[1], [0.0]
    for centre in rng.random((max(2, truth.size // _AREA_PER_NUCLEUS), 2)) * shape:
        box = tuple(slice(max(0, int(at) - reach), int(at) + reach) for at in centre)
        y, x = (np.arange(n)[side] - at for n, side, at in zip(shape, box, centre, strict=True))
        turned = (y[:, np.newaxis] + 1j * x) * np.exp(2j * np.pi * rng.random())
        own = np.hypot(turned.real / rng.uniform(*_RADII), turned.imag / rng.uniform(*_RADII))
        if not truth[box][own < 0.75].any():
            truth[box][own < depth[box]] = len(light)
            np.minimum(depth[box], own, out=depth[box], casting="same_kind")
            light.append(rng.uniform(500, 1500))
    stain = np.array(light)[truth] * (1 - 0.6 * depth**4) * (1 + 0.12 * smooth_noise(rng, shape, 3))
    return rng.poisson(blur(stain.clip(0)) / 10 + 15).astype(np.uint16) * 10, truth
