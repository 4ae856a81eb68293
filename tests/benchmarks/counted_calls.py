"""The calls whose instructions `instructions.py` counts. Runs under callgrind, on any release.

Arguments: the library with callgrind's switches, and an .npz with `affinities` and `offsets`.
"""

import ctypes
import gc
import sys
from functools import partial

import numpy as np

import mws_cli


def workloads(affinities, offsets):
    rng = np.random.default_rng(0)
    flat = offsets[:, 0] == 0
    eight_bit = np.rint(affinities * 255).astype("u1")
    bias = np.where(np.abs(offsets).sum(axis=1) == 1, -0.4, -0.7).tolist()
    segment = partial(mws_cli.segment, offsets=offsets.tolist(), strides=(1, 2, 2), threads=1)
    edges, weights = rng.integers(0, 20_000, (100_000, 2)), rng.uniform(-1, 1, 100_000)
    return {
        "A section": partial(
            segment, affinities[flat, 0], offsets=offsets[flat, 1:].tolist(), strides=(2, 2)
        ),
        "float32": partial(segment, affinities),
        "uint8": partial(segment, eight_bit),
        "uint8, bias, noise, random strides": partial(
            segment, eight_bit, bias=bias, noise=0.001, random_strides=True
        ),
        "Uniform noise": partial(segment, rng.random(affinities.shape, "f4")),
        "A random graph": partial(mws_cli.cluster, edges, weights, threads=1),
    }


def main(library, arrays):
    callgrind = ctypes.CDLL(library)
    calls = workloads(**np.load(arrays))
    gc.disable()  # A collection would be counted for whichever call it happens to fall in.
    for call in calls.values():  # Imports and caches are not part of a call.
        call()
    callgrind.start()
    for name, call in calls.items():
        call()
        callgrind.dump(name.encode())


if __name__ == "__main__":
    main(*sys.argv[1:])
