"""What a user of waterz writes to get from Zarr to Zarr: AFFINITIES LABELS THRESHOLD."""

import os
import sys

import numpy as np
import waterz
import zarr

os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # waterz reports its progress there.
values = np.ascontiguousarray(zarr.open_array(sys.argv[1], mode="r")[:])
labels = next(waterz.agglomerate(values, [float(sys.argv[3])]))
zarr.create_array(sys.argv[2], data=labels.astype(np.uint32), overwrite=True)
