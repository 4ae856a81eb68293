"""What a user writes today to get from Zarr to Zarr: AFFINITIES LABELS SETTINGS_AS_JSON."""

import json
import sys

import numpy as np
import zarr
from bioimage_cpp.segmentation import mutex_watershed

job = json.loads(sys.argv[3])
values, near = zarr.open_array(sys.argv[1], mode="r")[:], job["attractive"]
np.subtract(1, values[near:], out=values[near:])
labels = mutex_watershed(values, job["offsets"], near, strides=job["strides"])
zarr.create_array(sys.argv[2], data=labels.astype(np.uint32), overwrite=True)
