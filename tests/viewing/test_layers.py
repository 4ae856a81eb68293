"""What a path is shown as."""

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr

from mws_cli.errors import InputError
from mws_cli.viewing.shading import first_channel, in_colour, shading
from mws_cli.volumes import Layout, check_output, write_volume
from tests.helpers import OFFSETS, affinities_of, cells
from tests.stores.server import serving
from tests.viewing.support import noise, stored

LABELS = cells((6, 40, 48))


@pytest.mark.parametrize(
    ("data", "is_labels"),
    [
        *((LABELS.astype(kind), True) for kind in ("u1", "u2", "i2", "u4", "i8", "u8", "f4")),
        (LABELS == 2, True),
        (np.zeros_like(LABELS), True),
        (noise(LABELS.shape, "u4"), True),
        *((noise(LABELS.shape, kind), False) for kind in ("u1", "u2", "f2", "f8")),
        (affinities_of(LABELS).astype("u1"), False),
    ],
)
def test_labels_are_told_from_images_unless_the_user_says(layers_of, data, is_labels):
    np.save("a.npy", data)
    assert layers_of("a.npy")[0].is_labels == is_labels
    assert not layers_of("a.npy", is_labels=False)[0].is_labels
    if data.ndim == 3:
        assert layers_of("a.npy", is_labels=True)[0].is_labels
    else:
        with pytest.raises(InputError, match="Leave out --labels"):
            layers_of("a.npy", is_labels=True)


def test_labels_lie_on_top_and_equal_names_get_their_folders(layers_of, tmp_path):
    for name, data in {"a/x.npy": LABELS, "b/x.npy": LABELS, "c/raw.npy": noise((9, 9))}.items():
        (tmp_path / name).parent.mkdir()
        np.save(name, data)
    layers = layers_of("a/x.npy", "b/x.npy", "c/raw.npy", "a/x.npy")
    assert [layer.name for layer in layers] == ["raw.npy", "a/x.npy", "b/x.npy"]


def test_a_group_shows_all_that_can_be_shown(layers_of, said):
    group = zarr.open_group("sample.zarr")
    group["volumes/raw"], group["volumes/ids"] = noise(LABELS.shape), LABELS
    group["sizes"] = np.arange(4)
    assert [layer.name for layer in layers_of("sample.zarr")] == ["volumes/raw", "volumes/ids"]
    assert len(said) == 1 and "sizes is 4 int64, not an image" in said[0]
    with pytest.raises(InputError, match="not an image"):
        layers_of("sample.zarr/sizes")


def test_too_many_arrays_are_refused(layers_of):
    np.save("a.npy", LABELS)
    with pytest.raises(InputError, match="101 arrays, over the limit of 100"):
        layers_of(*["a.npy"] * 101)


@pytest.mark.parametrize(
    ("shape", "beside", "axes", "expected"),
    [
        ((7, 6, 40, 48), None, None, (7, 6, 40, 48)),
        ((6, 7, 40, 48), (6, 40, 48), None, (7, 6, 40, 48)),
        ((6, 40, 48, 3), None, None, (3, 6, 40, 48)),
        ((6, 40, 48, 20), (6, 40, 48), "zyxc", (20, 6, 40, 48)),
        ((5, 40, 48), None, None, (1, 5, 40, 48)),
        ((5, 40, 48), (5, 40, 48), None, (1, 5, 40, 48)),
        ((5, 40, 48), (40, 48), None, (5, 40, 48)),
        ((5, 40, 48), None, "cyx", (5, 40, 48)),
    ],
)
def test_the_channels_are_found(layers_of, shape, beside, axes, expected):
    np.save("a.npy", noise(shape))
    others = [stored("b.zarr", np.ones(beside, "u4"))] if beside else []
    assert layers_of("a.npy", *others, axes=axes)[0].view.shape == expected


def test_affinities_open_on_their_shortest_edge_in_the_plane(layers_of):
    stored("a.zarr", affinities_of(LABELS).swapaxes(0, 1), offsets=OFFSETS)
    (layer,) = layers_of("a.zarr")
    assert (layer.channels, first_channel(layer), in_colour(layer)) == (7, 1, False)


@pytest.mark.parametrize("offsets", ["isbi", 3, [1, 2], [[0, 1]], {"a": 1}, [[0, "x"]] * 7])
def test_odd_offsets_do_no_harm(layers_of, offsets):
    stored("a.zarr", affinities_of(LABELS), offsets=offsets)
    assert first_channel(layers_of("a.zarr")[0]) == 0


def test_contrast_ignores_hot_pixels_and_what_is_no_number(layers_of):
    image = noise((100, 100), np.float32, 1000, 1200)
    image[50, :4] = 60000, np.nan, np.inf, -np.inf
    np.save("a.npy", image)
    limits = shading(layers_of("a.npy")[0])["shaderControls"]["normalized"]["range"]
    assert limits == pytest.approx([1000, 1200], abs=3)


@pytest.mark.parametrize(
    ("fill", "dot", "kind", "limits"),
    [
        (0, 90, "u2", [0, 90]),
        (0, 0, "u1", [0, 255]),
        (7, 7, "u1", [0, 7]),
        (-2, -2, "f4", [-2, 0]),
        (np.nan, np.nan, "f4", [0, 1]),
    ],
)
def test_a_flat_image_still_has_a_range(layers_of, fill, dot, kind, limits):
    image = np.full((100, 100), fill, kind)
    image[50, 50] = dot
    np.save("a.npy", image)
    (layer,) = layers_of("a.npy", is_labels=False)
    assert shading(layer)["shaderControls"]["normalized"]["range"] == limits


def test_stains_get_a_contrast_each_and_a_photograph_one_for_all(layers_of):
    image = noise((3, 40, 48)) // np.array([1, 2, 4], "u1")[:, None, None]
    tifffile.imwrite("stains.tif", image, imagej=True, metadata={"axes": "CYX"})
    imagecodecs.imwrite("photo.png", np.ascontiguousarray(np.moveaxis(image, 0, -1)))
    stains, photo = (
        [control["range"][1] for control in shading(*layers_of(name))["shaderControls"].values()]
        for name in ("stains.tif", "photo.png")
    )
    assert stains == pytest.approx([200, 100, 50], abs=3) and photo == [photo[0]] * 3


def test_the_levels_of_a_pyramid_are_one_layer(layers_of):
    write_volume(check_output("a.ome.zarr"), LABELS, Layout(LABELS.shape, "u4", levels=3))
    for level in range(3):
        stored(
            f"b.zarr/s{level}", LABELS[:, :: 2**level, :: 2**level], resolution=[9, *[2**level] * 2]
        )
    zarr.open_group("b.zarr")
    for name in ("a.ome.zarr", "b.zarr"):
        (layer,) = layers_of(name)
        assert [level.factors for level in layer.levels] == [(1, 1, 1), (1, 2, 2), (1, 4, 4)]
    assert len(layers_of("b.zarr/s0", "b.zarr/s1")) == 2


@pytest.mark.parametrize("size", [None, [1, 2, 2]])
def test_numbered_arrays_are_no_pyramid(layers_of, size):
    stored("a.zarr/0", LABELS)
    stored("a.zarr/1", LABELS[:, :20, : 48 if size else 24], resolution=size)
    assert len(layers_of("a.zarr/0")[0].levels) == 1


def test_precomputed_scales_are_levels(layers_of, tmp_path):
    tensorstore = pytest.importorskip("tensorstore")
    for step in (1, 2):
        data = LABELS[::step, ::step, ::step].T
        spec = {
            "driver": "neuroglancer_precomputed",
            "kvstore": f"file://{tmp_path}/layer",
            "multiscale_metadata": {
                "type": "segmentation",
                "data_type": "uint32",
                "num_channels": 1,
            },
            "scale_metadata": {"size": data.shape, "resolution": [8 * step] * 3},
        }
        tensorstore.open(spec, create=True).result()[..., 0] = data
    with serving(tmp_path) as server:
        for path in ("layer", f"{server.url}/layer"):
            (layer,) = layers_of(path)
            assert [level.factors for level in layer.levels] == [(1, 1, 1), (2, 2, 2)]
            assert (layer.levels[1].view.read() == LABELS[::2, ::2, ::2]).all()


def test_n5_levels_are_found(layers_of, tmp_path):
    tensorstore = pytest.importorskip("tensorstore")
    for level, step in enumerate((1, 2)):
        data = LABELS[:, ::step, ::step].T
        size = {"dimensions": [4, 4, 40], "unit": "nm"}
        metadata = {"pixelResolution": size, "downsamplingFactors": [step, step, 1]}
        spec = {"driver": "n5", "kvstore": f"file://{tmp_path}/a.n5/s{level}", "metadata": metadata}
        tensorstore.open(spec, create=True, shape=data.shape, dtype="uint32").result()[...] = data
    assert [level.factors for level in layers_of("a.n5")[0].levels] == [(1, 1, 1), (1, 2, 2)]
