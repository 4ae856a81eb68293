import json
import os
import shutil

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from mws_cli import InputError, segment
from mws_cli.volumes import Geometry, open_spatial, open_volume, pieces, whole
from mws_cli.volumes.formats import uncompressed
from tests.helpers import OFFSETS, affinities_of, cells, read, refused, succeeds
from tests.volumes.writers import WRITERS, ome_zarr

AFFINITIES = affinities_of(cells(), noise=0.6)
SPEC = json.dumps(OFFSETS)


def snapshot(folder):
    return {path: (path.stat().st_size, path.stat().st_mtime_ns) for path in folder.rglob("*")}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_same_labels_and_is_left_unchanged(kind, tmp_path):
    (folder := tmp_path / "in").mkdir()
    source = WRITERS[kind](folder, AFFINITIES)
    before = snapshot(folder)
    for roi in (":,:,:", "1:5,3:19,7:23"):
        succeeds(
            "segment", source, tmp_path / "l.npy", "--offsets", SPEC, "--roi", roi, "--overwrite"
        )
        assert np.array_equal(np.load(tmp_path / "l.npy"), segment(AFFINITIES, OFFSETS, roi=roi))
    assert snapshot(folder) == before


@pytest.mark.parametrize("name", ["typo.zarr", "typo.zarr/affs", "typo.h5/affs", "typo.tif"])
def test_a_missing_input_is_named_and_not_created(name, tmp_path):
    assert name in refused("segment", tmp_path / name, tmp_path / "l.tif")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["zarr v2 group", "hdf5 file", "zip"])
def test_a_wrong_name_in_a_container_lists_what_is_there(kind, tmp_path):
    source = WRITERS[kind](tmp_path, AFFINITIES)
    assert "affs" in refused("segment", f"{source}/volumes/typo", tmp_path / "l.tif")


def test_a_group_with_two_fitting_arrays_lists_them(tmp_path):
    group = zarr.open_group(tmp_path / "g.zarr")
    for name in ("first", "deep/second"):
        group.create_array(name, data=AFFINITIES)
    message = refused("segment", tmp_path / "g.zarr", tmp_path / "l.tif", "--offsets", SPEC)
    assert "g.zarr/first" in message and "g.zarr/deep/second" in message


@pytest.mark.parametrize("kept", [0.001, 0.3, 0.7, 0.97])
@pytest.mark.parametrize("kind", ["npy", "tiff lzw", "tiff tiled", "OME-TIFF", "hdf5", "zip"])
def test_a_truncated_file_is_named(kind, kept, tmp_path):
    source = WRITERS[kind](tmp_path, AFFINITIES)
    (file,) = (path for path in tmp_path.iterdir() if path.is_file())
    os.truncate(file, int(file.stat().st_size * kept))
    assert file.name in refused("segment", source, tmp_path / "l.tif", "--offsets", SPEC)
    assert not (tmp_path / "l.tif").exists()


@pytest.mark.parametrize(
    "options", [{}, {"metadata": None}, {"imagej": True}, {"ome": True}, {"bigtiff": True}]
)
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_truncated_stack_never_reads_as_a_shorter_one(options, compression, tmp_path):
    stack, file = cells((5, 8, 8)).astype(np.uint16), tmp_path / "stack.tif"
    tifffile.imwrite(file, stack, compression=compression, **options)
    for size in range(file.stat().st_size - 1, 0, -3 if compression else -7):
        os.truncate(file, size)
        try:
            assert np.array_equal(read(file), stack) and not compression
        except InputError as error:
            assert "stack.tif" in str(error)


@pytest.mark.parametrize(
    "damage", [lambda data: data[: len(data) // 2], lambda _: b"junk", lambda _: b""]
)
@pytest.mark.parametrize(
    "kind", ["zarr v3", "zarr v3 blosc", "zarr v3 sharded", "zarr v3 big-endian"]
)
def test_a_corrupt_chunk_is_named(kind, damage, tmp_path):
    source = WRITERS[kind](tmp_path, AFFINITIES)
    chunk = source / "c/0/1/0/1"
    chunk.write_bytes(damage(chunk.read_bytes()))
    flags = ("--offsets", SPEC, "--values", "affinity", "--threads", 2)
    assert "c/0/1/0/1" in refused("segment", source, tmp_path / "l.zarr", *flags)
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


def test_a_region_reads_only_its_own_chunks(tmp_path):
    source = WRITERS["zarr v3"](tmp_path, AFFINITIES)
    (source / "c/0/2/2/1").write_bytes(b"junk")
    succeeds("segment", source, tmp_path / "l.npy", "--offsets", SPEC, "--roi", "0:4,:,:")


def test_wholly_masked_pieces_are_not_read(tmp_path, monkeypatch):
    monkeypatch.setattr("mws_cli.inputs.arrays.pieces", lambda view: pieces(view, size=1))
    source, mask = WRITERS["zarr v3"](tmp_path, AFFINITIES), np.indices((6, 20, 24))[0] < 4
    (source / "c/0/2/2/1").write_bytes(b"junk")
    np.save(tmp_path / "m.npy", mask)
    flags = ("--offsets", SPEC, "--values", "affinity", "--mask", tmp_path / "m.npy")
    succeeds("segment", source, tmp_path / "l.npy", *flags)
    assert np.array_equal(np.load(tmp_path / "l.npy"), segment(AFFINITIES, OFFSETS, mask=mask))


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("order", "CF")
def test_zarr_v2_with_unmarked_chunk_folders(zipped, order, tmp_path):
    folder, nested = tmp_path / "a.zarr", {"name": "v2", "separator": "/"}
    zarr.create_array(
        folder,
        data=cells(),
        chunks=(3, 8, 8),
        zarr_format=2,
        order=order,
        chunk_key_encoding=nested,
    )
    described = json.loads((folder / ".zarray").read_text())
    del described["dimension_separator"]
    (folder / ".zarray").write_text(json.dumps(described))
    assert np.array_equal(
        read(shutil.make_archive(folder, "zip", folder) if zipped else folder), cells()
    )


def test_missing_chunks_read_as_the_fill_value(tmp_path):
    array = zarr.create_array(
        tmp_path / "a.zarr", shape=(4, 4), chunks=(2, 2), dtype="u1", fill_value=7
    )
    array[:2, :2] = 1
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", (4, 4), "u1", chunks=(2, 2), compression=1, fillvalue=7)[
            :2, :2
        ] = 1
    for name in ("a.zarr", "a.h5"):
        assert np.array_equal(read(tmp_path / name), array[:])


@pytest.mark.parametrize(
    ("content", "expected"), [(b"", "is empty"), (b"z,y,x\n", "TIFF, Zarr, .npy, HDF5")]
)
def test_other_files_are_refused(content, expected, tmp_path):
    (tmp_path / "a.tif").write_bytes(content)
    assert expected in refused("segment", tmp_path / "a.tif", tmp_path / "l.tif")


def test_pickled_objects_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}, []], object))
    assert "Python objects" in refused("inspect", tmp_path / "a.npy")


def test_hdf5_without_the_extra_gives_the_install_command(tmp_path, monkeypatch):
    source = WRITERS["hdf5"](tmp_path, AFFINITIES)
    np.save(tmp_path / "a.npy", AFFINITIES)
    monkeypatch.setitem(os.sys.modules, "h5py", None)
    for paths in ((source, tmp_path / "l.tif"), (tmp_path / "a.npy", tmp_path / "l.h5/labels")):
        assert "pip install 'mws-cli[hdf5]'" in refused("segment", *paths, "--offsets", SPEC)


@pytest.mark.parametrize(
    ("record", "expected"), [({"format": 2}, "newer mws"), ({"unfinished": True}, "unfinished")]
)
def test_newer_and_unfinished_arrays_are_refused(record, expected, tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=cells(), attributes={"mws": record})
    with pytest.raises(InputError, match=expected):
        open_volume(tmp_path / "a.zarr")


def test_a_stack_written_page_by_page_is_one_volume(tmp_path):
    for section in cells():
        tifffile.imwrite(tmp_path / "s.tif", section, append=True)
    assert np.array_equal(read(tmp_path / "s.tif"), cells())


@pytest.mark.parametrize("sections", [3, 4, 6])
@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"compression": "zlib"}, {"ome": True}])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_sections_that_tiff_calls_colours_or_channels_are_sections(sections, options, tmp_path):
    stack = cells((sections, 20, 24)).astype(np.uint8)
    tifffile.imwrite(tmp_path / "m.tif", stack, **options)
    with open_spatial(tmp_path / "m.tif") as view:
        assert np.array_equal(view.read(), stack)


def test_a_one_bit_tiff_reads_as_booleans(tmp_path):
    tifffile.imwrite(tmp_path / "m.tif", cells((6, 20, 21)) > 3)
    assert np.array_equal(read(tmp_path / "m.tif"), cells((6, 20, 21)) > 3)


def test_geometry_comes_from_each_kind_of_metadata(tmp_path):
    stack = cells().astype(np.uint16)
    imagej = {"axes": "ZYX", "spacing": 0.04, "unit": "micron", "zorigin": -2}
    tifffile.imwrite(tmp_path / "i.tif", stack, imagej=True, resolution=(250, 200), metadata=imagej)
    sizes = {"PhysicalSizeZ": 2.0, "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.25}
    tifffile.imwrite(tmp_path / "o.ome.tif", stack, metadata={"axes": "ZYX", **sizes})
    funlib = {"resolution": [4, 8, 40], "offset": [1, 2, 3], "axis_names": ["x", "y", "z"]}
    zarr.create_array(tmp_path / "f.zarr", data=stack.T, attributes=funlib)
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("d", data=stack).attrs["element_size_um"] = [2, 0.5, 0.5]
    image = ome_zarr(tmp_path, stack)
    expected = {
        "i.tif": Geometry((0.04, 0.005, 0.004), (0.08, 0, 0), ("micron",) * 3),
        "o.ome.tif": Geometry((2, 0.5, 0.25), None, ("µm",) * 3),
        "f.zarr": Geometry((40, 8, 4), (3, 2, 1), None),
        "h.h5": Geometry((2, 0.5, 0.5), None, ("um",) * 3),
        image: Geometry((40, 4, 4), (60, 6, 14), ("nanometer",) * 3),
        image / "s1": Geometry((40, 8, 8), (60, 4, 12), ("nanometer",) * 3),
    }
    for name, geometry in expected.items():
        with open_spatial(tmp_path / name) as view:
            assert view.geometry == geometry, name


@settings(max_examples=60)
@given(st.data(), st.sampled_from([0, 40, 8192]), st.sampled_from("CF"))
def test_any_box_of_an_uncompressed_file(tmp_path_factory, data, gap, order):
    shape = data.draw(st.lists(st.integers(1, 9), min_size=2, max_size=4))
    array = np.arange(np.prod(shape), dtype=">u2").reshape(shape, order=order)
    np.save(file := tmp_path_factory.getbasetemp() / "box.npy", array)
    starts = [data.draw(st.integers(0, size - 1)) for size in shape]
    box = tuple(
        slice(a, data.draw(st.integers(a + 1, n))) for a, n in zip(starts, shape, strict=True)
    )
    with pytest.MonkeyPatch.context() as patch, open_volume(file) as volume:
        patch.setattr(uncompressed, "_CHEAP_GAP", gap)
        assert np.array_equal(volume.read(box), array[box])


def test_pieces_cover_a_crop_once_and_share_no_chunk(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=cells(), chunks=(2, 5, 7))
    with open_spatial(tmp_path / "a.zarr") as volume:
        view = volume.cropped(np.s_[1:6, 3:20, 2:23])
        owner = np.zeros(view.shape, int)
        for number, piece in enumerate(pieces(view, size=600), 1):
            assert not owner[piece].any()
            owner[piece] = number
    chunk = np.ravel_multi_index(
        [
            (i + a) // n
            for i, a, n in zip(np.indices(view.shape), (1, 3, 2), (2, 5, 7), strict=True)
        ],
        (3, 4, 4),
    )
    assert owner[whole(view.shape)].all() and owner.max() > 3
    assert all(len(np.unique(owner[chunk == index])) == 1 for index in np.unique(chunk))
