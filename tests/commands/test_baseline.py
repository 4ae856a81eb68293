import sys

import numpy as np
import pytest
import zarr

from mws_cli.baselines.methods import Method
from mws_cli.evaluation.scores import score_sections
from mws_cli.volumes import open_volume
from tests.helpers import OFFSETS, affinities_of, read, refused, succeeds

for module in ("scipy", "skimage", "bioimage_cpp"):
    pytest.importorskip(module, reason="the baselines extra is not installed")

TRUTH = np.kron(np.arange(1, 5).reshape(1, 2, 2), np.ones((3, 20, 20), int))
AFFINITIES = affinities_of(TRUTH, noise=0.05)


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("a.zarr", AFFINITIES)


def save(name, data, offsets=OFFSETS):
    zarr.create_array(
        name, data=data, chunks=(7, 2, 40, 40)[: data.ndim], attributes={"offsets": offsets}
    )


@pytest.mark.parametrize("method", Method)
def test_each_method_finds_clear_objects_with_ids_unique_over_sections(method):
    smoothing = ["--sigma", 8] if method == Method.ws else []
    succeeds("baseline", method, "a.zarr", "l.zarr", "--threads", 2, *smoothing)
    with open_volume("l.zarr") as volume:
        labels = volume.read()
        assert volume.record["baseline"]["method"] == method
    assert zarr.open_array("l.zarr").attrs["maxId"] == labels.max()
    assert score_sections(labels, TRUTH).rand_score > 0.9
    assert [np.unique(section).tolist() for section in labels] == np.arange(1, 13).reshape(
        3, 4
    ).tolist()


def test_conventions_and_types_give_the_same_labels():
    eight_bit = np.rint(AFFINITIES * 255).astype(np.uint8)
    save("boundary.zarr", 255 - eight_bit)
    save("priority.zarr", np.concatenate([AFFINITIES[:3], 1 - AFFINITIES[3:]]))
    succeeds("baseline", "lmc", "a.zarr", "a.npy", "--roi", "1:2,5:,:30")
    assert read("a.npy").shape == (1, 35, 30)
    for kind in ("boundary", "priority"):
        flags = ("--values", kind, "--roi", "1:2,5:,:30")
        succeeds("baseline", "lmc", f"{kind}.zarr", f"{kind}.npy", *flags)
        assert np.array_equal(read(f"{kind}.npy"), read("a.npy"))


def test_nearest_neighbours_in_2d_suffice_for_the_local_methods():
    save("near.zarr", AFFINITIES[1:3, 0], [[-1, 0], [0, -1]])
    succeeds("baseline", "thresh", "near.zarr", "l.tif")
    assert (read("l.tif").shape, read("l.tif").max()) == ((40, 40), 4)
    assert "mc-local" in refused("baseline", "lmc", "near.zarr", "x.tif")


@pytest.mark.parametrize(
    ("method", "flag", "value"),
    [
        ("ws", "--threshold", 0.5),
        ("lmc", "--sigma", 1),
        ("thresh", "--strides", "1,2,2"),
        ("thresh", "--threshold", 128),
        ("wsdt", "--sigma", "nan"),
    ],
)
def test_settings_that_do_not_apply_are_refused(method, flag, value):
    assert flag in refused("baseline", method, "a.zarr", "l.tif", flag, value)


def test_logits_are_refused_and_leave_no_output(tmp_path):
    save("logits.zarr", AFFINITIES * 8 - 4)
    assert "sigmoid" in refused("baseline", "ws", "logits.zarr", "l.tif", "--values", "affinity")
    assert not (tmp_path / "l.tif").exists()


def test_a_missing_extra_gives_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "bioimage_cpp", None)
    assert "[baselines]" in refused("baseline", "lmc", "a.zarr", "l.tif")
