import json
import os
from pathlib import Path

import numpy as np
import pytest
import zarr

from mws_cli.volumes import open_volume
from tests.helpers import read, refused, succeeds


@pytest.fixture
def predict(trained, example):
    def run(output, *flags, raw=example / "raw.tif"):
        succeeds("predict", trained[0], raw, output, "--threads", 1, *flags)
        return read(output)

    return run


@pytest.mark.parametrize(("name", "flags"), [("a.zarr", ["--tta"]), ("a.tif", ["--dtype=uint8"])])
def test_predictions_segment_without_flags_and_find_the_objects(predict, example, name, flags):
    predict(name, *flags)
    succeeds("segment", name, "l.tif")
    scored = succeeds(
        "evaluate", "l.tif", example / "truth.tif", "--per-slice", "--slices=4:", "--json"
    )
    assert json.loads(scored.out)["rand_score"] > 0.5


def test_tiles_leave_no_seams(predict):
    whole = predict("whole.npy")
    assert np.abs(predict("wide.npy", "--tile", "2,50,50", "--halo", "64,64") - whole).max() < 1e-4
    assert np.abs(predict("usual.npy", "--tile", "3,40,40") - whole).max() < 0.02
    assert np.abs(predict("bytes.npy", "--dtype", "uint8") / 255 - whole).max() <= 0.51 / 255


def test_augmented_predictions_turn_with_the_image(predict, example):
    np.save("turned.npy", read(example / "raw.tif").swapaxes(1, 2))
    plain, turned = predict("a.npy", "--tta"), predict("b.npy", "--tta", raw="turned.npy")
    assert np.allclose(plain[1], turned[2].swapaxes(1, 2), atol=1e-5)


def test_a_2d_model_serves_images_and_stacks(example):
    raw = read(example / "raw.tif")
    zarr.create_array("raw.zarr", data=raw[0], attributes={"voxel_size": [4, 5]})
    np.save("labels.npy", read(example / "truth.tif")[0])
    flags = ("--offsets", "isbi-2d", "--iterations", 2, "--width", 4, "--threads", 1)
    succeeds("train", "raw.zarr", "labels.npy", "m.pt", *flags)
    succeeds("predict", "m.pt", "raw.zarr", "image.zarr", "--threads", 1)
    succeeds("predict", "m.pt", example / "raw.tif", "stack.zarr", "--threads", 1)
    with open_volume("image.zarr") as image:
        assert (image.shape, image.geometry.voxel_size) == ((12, *raw.shape[1:]), (4, 5))
        assert np.allclose(read("stack.zarr")[:, 0], image.read(), atol=1e-5)
    succeeds("segment", "stack.zarr", "l.tif")


def test_an_image_on_another_scale_needs_renormalizing(predict, trained, example):
    np.save("deep.npy", read(example / "raw.tif").astype(np.uint16) * 257)
    assert "--renormalize" in refused("predict", trained[0], "deep.npy", "a.npy")
    found = predict("a.npy", "--renormalize", raw="deep.npy")
    assert np.abs(found - predict("b.npy")).mean() < 0.02


def test_loading_a_model_runs_no_code(example):
    import torch

    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, ("made",)

    torch.save({"kind": "mws-model", "format": 1, "settings": MakesFolder()}, "m.pt")
    assert "not a model" in refused("predict", "m.pt", example / "raw.tif", "a.zarr")
    assert not Path("made").exists()


def test_newer_damaged_and_foreign_models_are_refused(trained, example):
    import torch

    contents, data = torch.load(trained[0], weights_only=True), trained[0].read_bytes()
    torch.save({**contents, "format": 99}, "newer.pt")
    torch.save(contents["weights"], "foreign.pt")
    Path("short.pt").write_bytes(data[: len(data) // 2])
    stored = (
        max(contents["weights"].values(), key=torch.numel).permute(0, 2, 3, 1).numpy().tobytes()
    )
    Path("flipped.pt").write_bytes(data.replace(stored, stored[::-1]))
    for name, words in {
        "newer.pt": "Upgrade",
        "foreign.pt": "not a model",
        "short.pt": "cut short",
        "flipped.pt": "checksum",
        "absent.pt": "does not exist",
    }.items():
        assert words in refused("predict", name, example / "raw.tif", "a.zarr")
