import json

import numpy as np
import pytest
import zarr

from tests.diagnosis.support import (
    ISBI,
    boxes,
    predicted,
    warned,
)
from tests.helpers import cells, mws, succeeds

PLACE = {"voxel_size": [40, 4, 4], "offset": [80, 8, 8], "units": ["nm"] * 3}


@pytest.fixture(autouse=True)
def affinities(_in_tmp_path):
    zarr.create_array(
        "a.zarr", data=predicted(boxes()), attributes={"offsets": ISBI.tolist(), **PLACE}
    )


@pytest.mark.parametrize(("dtype", "full"), [("f4", 1), ("u1", 255), ("u2", 65535)])
def test_a_mask_of_probabilities_gets_a_threshold(dtype, full):
    noise = np.random.default_rng(0).uniform(0.01, 0.2, boxes().shape)
    np.save("m.npy", (np.abs((boxes() > 4) - noise) * full).astype(dtype))
    assert warned("a.zarr", "--mask", "m.npy")["mask"].endswith(f"--mask-threshold {full / 2}")
    assert not warned("a.zarr", "--mask", "m.npy", "--mask-threshold", full / 2)


@pytest.mark.parametrize("dtype", ["?", "u1", "f4"])
def test_masks_and_labels_are_no_probabilities(dtype):
    np.save("m.npy", (cells(boxes().shape, 60) - 1).astype(dtype))
    assert not warned("a.zarr", "--mask", "m.npy")


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({**PLACE, "offset": [80, 8, 28]}, "origin 0,0,5 voxels away"),
        ({**PLACE, "voxel_size": [40, 8, 8]}, "voxels of 40,8,8, not 40,4,4"),
        (PLACE, None),
        ({"voxel_size": [0.04, 0.004, 0.004], "offset": [0.08, 0.008, 0.008], "units": "um"}, None),
        ({"voxel_size": [40, 4, 4]}, None),
        ({"voxel_size": [1, 1, 1], "offset": [0, 0, 0]}, None),
        ({}, None),
    ],
)
def test_arrays_that_lie_elsewhere(attributes, expected):
    zarr.create_array("other.zarr", data=boxes().astype("u4"), attributes=attributes)
    found = [
        warned("a.zarr", flag, "other.zarr", "--roi", "1:,2:,3:") for flag in ("--mask", "--seeds")
    ]
    warned("a.zarr")
    scored = json.loads(succeeds("evaluate", "l.zarr", "other.zarr", "--json").out)["warnings"]
    found.append({warning["code"]: warning["message"] for warning in scored})
    for warnings in found:
        assert expected in warnings["geometry"] if expected else not warnings
    assert mws("evaluate", "l.zarr", "other.zarr", "--strict").status == (2 if expected else 0)
