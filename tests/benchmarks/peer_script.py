"""What a user writes today to get from files to files: SETTINGS_AS_JSON FOLDER INPUT..."""

import json
import sys
from pathlib import Path

import numpy as np
from bioimage_cpp.segmentation import mutex_watershed

job = json.loads(sys.argv[1])
for path in map(Path, sys.argv[3:]):
    if path.suffix == ".zarr":
        import zarr

        values = zarr.open_array(path, mode="r")[:]
    else:
        import tifffile

        values = tifffile.imread(path)
    near, output = job["attractive"], Path(sys.argv[2], path.name)
    np.subtract(1, values[near:], out=values[near:])
    labels = mutex_watershed(values, job["offsets"], near, strides=job["strides"]).astype("u4")
    if path.suffix == ".zarr":
        zarr.create_array(output, data=labels, overwrite=True)
    else:
        tifffile.imwrite(output, labels, photometric="minisblack", compression="zlib")
