"""Channels, colour, PNG, and many images of different sizes."""

import json
import shlex
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from mws_cli.errors import InputError
from mws_cli.network.pairing import matching_outputs, with_labels
from mws_cli.volumes.listing import expand
from tests.helpers import cells, read, refused, succeeds

pytest.importorskip("torch", reason="the train extra (PyTorch) is not installed")

TINY = ("--offsets", "isbi-2d", "--width", 4, "--levels", 2, "--patch", "32,32", "--batch", 2)
TINY += ("--threads", 1, "--iterations", 2)
SHAPES = {"a": (40, 48), "b": (56, 36), "c d": (33, 33)}


def stained(shape, seed=0):
    """Labels, and an RGB image in which only green shows their outlines."""
    labels = cells(shape, 6, seed)
    image = np.random.default_rng(seed).integers(100, size=(*shape, 3), dtype=np.uint8)
    edges = (np.roll(labels, 1, -1) != labels) | (np.roll(labels, 1, -2) != labels)
    image[..., 1] = 30 + 200 * edges
    return image, labels.astype(np.uint16)


def save(path, array, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    if str(path).endswith(".png"):
        Path(path).write_bytes(imagecodecs.png_encode(np.ascontiguousarray(array)))
    elif str(path).endswith(".npy"):
        np.save(path, array)
    else:
        tifffile.imwrite(path, array, **options)


def printed(outcome, lead):
    return shlex.split(outcome.err.split(f"{lead}: mws ")[1])


def predicted(model, raw, *flags):
    succeeds("predict", model, raw, "p.npy", "--overwrite", "--threads", 1, *flags)
    return read("p.npy")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Colour PNGs of three sizes, `colour.pt` from them, and `green.pt` from one channel."""
    folder = tmp_path_factory.mktemp("images")
    for seed, (name, shape) in enumerate(SHAPES.items()):
        image, labels = stained(shape, seed)
        save(folder / f"images/{name}.png", image)
        save(folder / f"masks/{name}_masks.tif", labels)
    given = ("train", folder / "images", folder / "masks")
    succeeds(*given, folder / "colour.pt", *TINY, "--width", 8, "--iterations", 120, "--strict")
    succeeds(*given, folder / "green.pt", *TINY, "--channels", "1:2")
    return folder


def test_the_channel_that_shows_the_objects_is_learnt_from(folder):
    image, labels = stained((50, 44), 9)
    save("new.png", image)
    across = predicted(folder / "colour.pt", "new.png")[1, :, 1:]
    same = labels[:, 1:] == labels[:, :-1]
    assert across[same].mean() > across[~same].mean() + 0.4


def test_colours_are_channels_however_they_are_stored(folder):
    image = stained((40, 48))[0]
    first = np.moveaxis(image, -1, 0)
    save("rgb.tif", image, photometric="rgb")
    save("planes.tif", first, photometric="rgb", planarconfig="separate")
    save("fiji.tif", first, imagej=True, metadata={"axes": "CYX"})
    save("opaque.png", np.dstack([image, np.full((40, 48), 255, np.uint8)]))
    for name, array in {"first": first, "last": image, "batch": first[None]}.items():
        save(f"{name}.npy", array)
    expected = predicted(folder / "colour.pt", folder / "images/a.png")
    assert expected.shape == (12, 40, 48)
    for name in (
        "rgb.tif",
        "planes.tif",
        "fiji.tif",
        "opaque.png",
        "first.npy",
        "last.npy",
        "batch.npy",
    ):
        assert_array_equal(predicted(folder / "colour.pt", name), expected, name)


def test_a_model_takes_as_many_channels_as_it_learnt_from(folder):
    image = stained((40, 48))[0]
    save("grey.png", image[..., 1])
    save("rgb.tif", image, photometric="rgb")
    save("fiji.tif", np.moveaxis(image, -1, 0), imagej=True, metadata={"axes": "CYX"})
    assert "has 1 channel, but the model takes 3" in refused(
        "predict", folder / "colour.pt", "grey.png", "a.zarr"
    )
    expected = predicted(folder / "green.pt", "grey.png")
    for name in ("rgb.tif", "fiji.tif"):
        assert "with --channels" in refused("predict", folder / "green.pt", name, "a.zarr")
        assert_array_equal(predicted(folder / "green.pt", name, "--channels", "1:2"), expected)
    sections = predicted(folder / "green.pt", "fiji.tif", "--axes", "zyx")
    assert_allclose(sections[:, 1], expected, atol=1e-5)


def test_a_stack_that_calls_its_sections_channels_stays_a_stack(folder):
    save("stack.tif", stained((6, 40, 48))[0][..., 1], imagej=True)
    assert predicted(folder / "green.pt", "stack.tif").shape == (12, 6, 40, 48)


def test_a_volume_with_channels_is_read_in_any_order_and_tiled():
    image, labels = stained((3, 36, 40))
    save("labels.npy", labels)
    save("zcyx.tif", np.moveaxis(image, -1, 1), imagej=True, metadata={"axes": "ZCYX"})
    save("zyxc.npy", image)
    save("czyx.npy", np.moveaxis(image, -1, 0))
    flags = (*TINY, "--offsets", "nearest", "--patch", "2,16,16")
    succeeds("train", "zcyx.tif", "labels.npy", "m.pt", *flags)
    expected = predicted("m.pt", "zcyx.tif", "--tta")
    assert_allclose(
        predicted("m.pt", "zyxc.npy", "--tta", "--tile", "2,32,32"), expected, atol=0.01
    )
    assert "--axes czyx or --axes zcyx" in refused("predict", "m.pt", "czyx.npy", "a.npy")
    assert_array_equal(predicted("m.pt", "czyx.npy", "--tta", "--axes", "czyx"), expected)


def test_forgotten_slices_do_not_turn_sections_into_channels():
    image, labels = stained((6, 36, 40))
    save("raw.npy", image[..., 1])
    save("labels.npy", labels[0])
    given = ("train", "raw.npy", "labels.npy", "m.pt", *TINY)
    assert "--slices" in refused(*given)
    outcome = succeeds(*given, "--axes", "cyx")
    assert "6 channels" in outcome.err
    succeeds(*printed(outcome, "To use it"))
    assert read("affs.zarr").shape == (12, 36, 40)


@pytest.mark.parametrize(("output", "ending"), [("affs", "zarr"), ("affs/{name}.tif", "tif")])
def test_each_image_gets_an_output_of_its_own(folder, output, ending):
    given = ("predict", folder / "colour.pt", folder / "images")
    outcome = succeeds(*given, output, "--threads", 1)
    for name in SHAPES:
        expected = predicted(folder / "colour.pt", folder / f"images/{name}.png")
        assert_array_equal(read(f"affs/{name}.{ending}"), expected)
    assert printed(outcome, "To segment them")[:2] == ["batch", f"affs/*.{ending}"]
    assert "--overwrite" in refused(*given, output)
    assert "output of its own" in refused(*given, "all.zarr")
    assert "would replace" in refused(*given, "{parent}.zarr")


@pytest.mark.parametrize(("raw", "output"), [("images", "affs"), ("images/a.png", "a.zarr")])
def test_the_printed_command_names_the_predictions(folder, raw, output):
    outcome = succeeds("predict", folder / "colour.pt", folder / raw, output, "--threads", 1)
    *command, advice = printed(outcome, "To segment them")
    assert advice == "--auto"
    succeeds(*command, advice)
    assert read("segments/a.zarr" if output == "affs" else "segments.tif").shape == SHAPES["a"]


def test_one_unfit_image_stops_all_before_any_work(folder):
    save("in/a.png", stained((40, 40))[0])
    save("in/b.png", stained((40, 40))[0][..., 1])
    assert "b.png has 1 channel" in refused("predict", folder / "colour.pt", "in", "affs")
    assert not Path("affs").exists()
    for name in "ab":
        save(f"masks/{name}.png", stained((40, 40))[1])
    assert "b.png has 1 channel" in refused("train", "in", "masks", "m.pt", *TINY)


def test_images_on_different_scales_are_normalised_each_by_itself():
    image, labels = stained((40, 48))
    save("in/a.tif", image[..., 1])
    save("in/b.tif", image[..., 1].astype(np.uint16) * 200)
    save("in/a_masks.png", labels)
    save("in/b_masks.png", labels)
    outcome = succeeds("train", "in/*", "in/{name}_masks.png", "m.pt", *TINY, "--json")
    assert json.loads(outcome.out)["settings"]["per_image"] and "2 images" in outcome.err
    assert_allclose(predicted("m.pt", "in/a.tif"), predicted("m.pt", "in/b.tif"), atol=1e-5)


def test_folders_of_sections_stay_one_volume():
    image, labels = stained((4, 36, 40))
    for z in range(4):
        save(f"raw/{z}.tif", image[z, ..., 1])
        save(f"labels/section{z + 1}.tif", labels[z])
    flags = (*TINY, "--offsets", "nearest", "--patch", "2,16,16")
    succeeds(*printed(succeeds("train", "raw", "labels", "m.pt", *flags), "To use it"))
    assert read("affs.zarr").shape == (3, 4, 36, 40)


def test_a_time_point_is_taken_from_each_series():
    image, labels = stained((3, 36, 40))
    for name in "ab":
        save(f"raw/{name}.tif", image[..., 1], imagej=True, metadata={"axes": "TYX"})
        save(f"labels/{name}.tif", labels[2])
    outcome = succeeds("train", "raw/*.tif", "labels/{name}.tif", "m.pt", *TINY, "--time", 2)
    succeeds(*printed(outcome, "To use it"), "--threads", 1)
    save("last.npy", image[2, ..., 1])
    assert_array_equal(read("affs/b.zarr"), predicted("m.pt", "last.npy"))


@pytest.mark.parametrize(
    ("image", "labels"),
    [
        ("x/{}.png", "y/{}.tif"),
        ("x/t{:03}.png", "y/man_seg{}.png"),
        ("x/{}_img.png", "x/{}_masks.png"),
        ("x/{}/image.png", "x/{}/mask.png"),
    ],
)
def test_images_and_labels_pair_by_what_varies_in_their_names(image, labels):
    pairs = [(image.format(number), labels.format(number)) for number in (1, 10, 2)]
    for path in (*sum(pairs, ()), image.format(7)):
        save(path, np.zeros((2, 2), np.uint8))
    patterns = (name.replace(":03", "").format("*") for name in (image, labels))
    given = (*patterns, False)
    with pytest.raises(InputError, match=f"{image.format(7)} has no partner"):
        with_labels(*given)
    Path(image.format(7)).unlink()
    assert sorted(with_labels(*given)) == sorted(pairs)


@pytest.mark.parametrize("pattern", ["o [1]/{parent}{name}.npy", "{dir}/{name}_affs.npy"])
def test_the_printed_pattern_matches_every_output(pattern):
    from mws_cli.volumes.names import fill, name_fields

    images = ["x/a.png", "x/y/b.png"]
    outputs = [fill(pattern, name_fields(image), "OUTPUT") for image in images]
    for output in outputs:
        save(output, np.zeros(1))
    assert sorted(expand([matching_outputs(pattern, images)])) == sorted(outputs)


def test_labels_beside_their_images_need_a_pattern_and_are_not_predicted():
    for name, shape in SHAPES.items():
        image, labels = stained(shape)
        save(f"data/{name}.png", image)
        save(f"data/{name}_masks.png", labels)
    pattern = refused("train", "data", "data", "m.pt", *TINY).split("'")[1]
    succeeds(*printed(succeeds("train", "data", pattern, "m.pt", *TINY), "To use it"))
    assert read("affs.zarr").shape == (12, *SHAPES["a"])
    assert "does not exist" in refused("train", "typo", "data", "n.pt", *TINY)
