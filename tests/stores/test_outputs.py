"""Labels as sharded Zarr, N5 and precomputed, opened with other programs' readers."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from mws_cli.blocks.job_chain import remaining_jobs
from mws_cli.blocks.plan import load_plan
from mws_cli.blocks.tasks import run_task
from mws_cli.blocks.tiling import Tiling
from mws_cli.scheduling.schedulers import Resources
from mws_cli.volumes import Layout, check_output, open_spatial, write_volume
from mws_cli.volumes.base import Volume
from tests.helpers import OFFSETS, affinities_of, cells, mws, read, refused, succeeds
from tests.stores.support import tensorstore

TRUTH = cells((8, 33, 41), 12)
PLACE = {"voxel_size": [8, 4, 4], "offset": [24, -20, 28], "units": ["nm"] * 3}
GIVEN = ("--offsets", json.dumps(OFFSETS), "--threads", 1)
BLOCKS = ("--block-shape", "4,16,24")
SHARDS = ("--shard-shape", "3,20,16")
FACTORS = [(1, 1, 1), (1, 2, 2), (2, 4, 4)]
PYRAMIDS = {"o.ome.zarr": SHARDS, "o.n5/deep/labels": (), "o.precomputed": ()}
either_way = pytest.mark.parametrize("flags", [(), BLOCKS], ids=["whole", "blocks"])


@pytest.fixture(autouse=True)
def affinities(on_loopback):
    zarr.create_array("a.zarr", data=affinities_of(TRUTH), attributes=PLACE)
    mask = np.ones(TRUTH.shape, bool)
    mask[:4, :20, :24] = False
    np.save("mask.npy", mask)


def segmented(output, *flags):
    succeeds("segment", "a.zarr", output, *GIVEN, "--mask", "mask.npy", *flags)
    return output


def expected(*flags):
    return read(segmented("plain.zarr", "--overwrite", *flags))


def thinned(labels, factors):
    return labels[tuple(slice(None, None, factor) for factor in factors)]


def opened(driver, path, **more):
    store = {"driver": "file", "path": str(Path(path).absolute())}
    return tensorstore.open({"driver": driver, "kvstore": store, **more}).result()


@either_way
def test_tensorstore_reads_every_level_of_sharded_zarr(flags):
    labels = expected(*flags)
    segmented("o.ome.zarr", *SHARDS, "--levels", 3, *flags)
    for level, factors in enumerate(FACTORS):
        array = opened("zarr3", f"o.ome.zarr/{level}")
        assert array.chunk_layout.write_chunk.shape == (3, 20, 16)
        assert_array_equal(array.read().result(), thinned(labels, factors))
    assert sum(path.is_file() for path in Path("o.ome.zarr/0/c").rglob("*")) == 3 * 2 * 3 - 1
    pytest.importorskip("yaozarrs").validate_zarr_store("o.ome.zarr")


def test_a_shard_holds_small_chunks():
    labels = TRUTH.repeat(10, 0).repeat(2, 1).astype(np.uint64) << 33
    write_volume(check_output("o.zarr"), labels, Layout(labels.shape, "u8", shards=(128, 128, 64)))
    assert opened("zarr3", "o.zarr").chunk_layout.read_chunk.shape == (64, 64, 64)
    assert_array_equal(opened("zarr3", "o.zarr").read().result(), labels)


@either_way
def test_z5py_reads_every_level_of_n5_with_the_viewers_attributes(flags):
    z5py, labels = pytest.importorskip("z5py"), expected(*flags)
    segmented("o.n5/deep/labels", "--levels", 3, *flags)
    group = z5py.File("o.n5", "r")["deep/labels"]
    assert group.attrs["multiScale"] and group.attrs["maxId"] == labels.max()
    assert (group.attrs["resolution"], group.attrs["offset"]) == ([4, 4, 8], [28, -20, 24])
    for level, factors in enumerate(FACTORS):
        array = group[f"s{level}"]
        assert_array_equal(array[:], thinned(labels, factors))
        assert array.attrs["downsamplingFactors"] == list(factors[::-1])
        assert array.attrs["pixelResolution"] == {"dimensions": [4, 4, 8], "unit": "nm"}
        with open_spatial(f"o.n5/deep/labels/s{level}") as view:
            assert view.geometry.voxel_size == tuple(np.multiply(factors, [8, 4, 4]))
            assert view.geometry.origin == (24, -20, 28)


@pytest.mark.parametrize(("flags", "dtype"), [((), "uint64"), (BLOCKS, "uint32")])
def test_cloudvolume_finds_each_coarse_voxel_at_its_place_in_the_world(flags, dtype):
    cloudvolume, labels = pytest.importorskip("cloudvolume"), expected(*flags)
    layer = Path(segmented("o.precomputed", "--levels", 3, "--dtype", dtype, *flags)).absolute()
    for level, factors in enumerate(FACTORS):
        volume = cloudvolume.CloudVolume(f"file://{layer}", mip=level, progress=False)
        assert (volume.layer_type, volume.encoding) == ("segmentation", "compressed_segmentation")
        assert volume.dtype == dtype
        assert_array_equal(volume.resolution[::-1], np.multiply(factors, [8, 4, 4]))
        found = np.asarray(volume[volume.bounds])[..., 0].T
        axes = zip(volume.voxel_offset[::-1], found.shape, factors, (3, -5, 7), strict=True)
        picks = [(np.arange(n) + first) * f - corner for first, n, f, corner in axes]
        for own, factor, size in zip(picks, factors, labels.shape, strict=True):
            assert -factor < own[0] <= 0 and own[-1] < size <= own[-1] + factor
        assert_array_equal(found, labels[np.ix_(*(own.clip(0) for own in picks))])


@pytest.mark.parametrize(("output", "shards"), PYRAMIDS.items())
def test_other_commands_write_and_read_them(output, shards):
    labels, flags = expected(), (*shards, "--levels", 2, "--overwrite")
    Path("ids.csv").write_text("id,label\n1,5000000000\n")
    succeeds("relabel", "plain.zarr", "ids.csv", output, *flags)
    assert_array_equal(read(output), np.where(labels == 1, 5 * 10**9, labels.astype("u8")))
    linking = ("agglomerate", "a.zarr", "plain.zarr", output, "--threshold", 0.5, *GIVEN)
    for way in ((), BLOCKS):
        succeeds(*linking, *flags, *way)
        assert_array_equal(read(output), labels)
    assert succeeds("measure", output, "-").out == succeeds("measure", "plain.zarr", "-").out


@pytest.mark.parametrize(("flags", "fragments"), [((), "f.n5/f"), (BLOCKS, "f.precomputed")])
def test_fragments_beside_sharded_labels(flags, fragments):
    linked = ("--bias=-0.8", *flags)
    more = ("--agglomerate", 0.5, "--fragments-output", fragments, "--levels", 2, *SHARDS)
    segmented("o.ome.zarr", *linked, *more)
    assert_array_equal(read(fragments), expected(*linked))


@pytest.mark.parametrize(("output", "shards"), PYRAMIDS.items())
def test_an_image_of_two_axes(output, shards):
    np.save("flat.npy", affinities_of(TRUTH[0], [[-1, 0], [0, -1], [0, -3]]))
    flags = ("--offsets", "[[-1,0],[0,-1],[0,-3]]", "--block-shape", "16,24")
    succeeds("segment", "flat.npy", "plain.zarr", *flags)
    succeeds("segment", "flat.npy", output, *flags, *shards, "--levels", 2)
    assert_array_equal(read(output), read("plain.zarr"))
    level = f"{output}/{'' if shards else 's'}1"
    assert_array_equal(read(level), read("plain.zarr")[::2, ::2])


@pytest.mark.parametrize(
    ("kind", "flags"), [("n5", ()), ("precomputed", ("--block-shape", "8,33,24"))]
)
def test_a_batch_skips_and_then_replaces_its_own_outputs(kind, flags):
    zarr.open_array("a.zarr").attrs["units"] = ["micrometer"] * 3
    command = ("batch", "a.zarr", "--out-dir", "out", "--format", kind, *GIVEN, *flags)
    statuses = [
        json.loads(succeeds(*command, *more, "--report", "-").out)["status"]
        for more in ((), (), ("--levels", 2), ("--min-size", 9))
    ]
    assert statuses == ["done", "skipped", "done", "done"]


@pytest.mark.parametrize(
    ("output", "flags", "words"),
    [
        ("o.n5", (), "o.n5/labels"),
        ("o.precomputed", ("--dtype", "uint16"), "uint32 or uint64"),
        ("o.precomputed", SHARDS, "Zarr v3"),
        ("o.zarr", (*SHARDS, "--zarr-format", 2), "Zarr v3"),
        ("o.zarr", ("--shard-shape", "4,4"), "z, y, x"),
        ("o.zarr", ("--shard-shape", "0,4,4"), "--shard-shape"),
        ("o.zarr", ("--shard-shape", "4096,4096,4096"), "smaller shards"),
        ("o.zarr", ("--levels", 2), ".precomputed"),
        ("https://127.0.0.1/o.zarr", (), "s3://"),
        ("s3://data/o.tif", (), "a bucket takes"),
    ],
)
def test_what_does_not_fit_is_refused(output, flags, words):
    assert words in refused("segment", "a.zarr", output, *GIVEN, *flags)
    assert not list(Path().glob("o.*"))


@pytest.mark.parametrize("output", ["o.n5/labels", "o.precomputed"])
def test_overwrite_spares_what_was_added(output):
    segmented(output, "--levels", 2)
    assert "--overwrite" in refused("segment", "a.zarr", output, *GIVEN)
    Path(output, "mesh").mkdir()
    assert "also holds mesh" in refused("segment", "a.zarr", output, *GIVEN, "--overwrite")


def planned(output="o.ome.zarr", source="a.zarr", *flags):
    work = ("--work", f"{source}.work", "--levels", 3)
    succeeds("blocks", "plan", source, output, *work, *GIVEN, *BLOCKS, *flags)
    for step in ("fragments", "edges", "merge"):
        succeeds("blocks", "run", work[1], step)
    return load_plan(work[1])


def test_a_script_that_ends_with_write_still_gets_its_pyramid():
    plan = planned()
    assert plan.steps[-2:] == ("write", "level-1")
    scripts = "".join(text for _, text in remaining_jobs(plan, 2, Resources()))
    assert "write --leave-levels" in scripts and "level-1" in scripts
    for task in range(2):
        succeeds("blocks", "run", plan.folder, "write", "--tasks", 2, "--task", task)
    assert_array_equal(read("o.ome.zarr/2"), thinned(read("o.ome.zarr"), FACTORS[2]))


def test_a_level_is_never_made_from_an_output_that_was_begun_anew():
    plan = planned()
    succeeds("blocks", "run", plan.folder, "write", "--leave-levels")
    succeeds("blocks", "run", plan.folder, "level-1", "--tasks", 2, "--task", 0)
    assert "unfinished" in refused("measure", "o.ome.zarr", "-")
    shutil.rmtree("o.ome.zarr")
    succeeds("blocks", "run", plan.folder, "write", "--tasks", 2, "--task", 0)
    assert "deleted or replaced" in str(run_task(plan, "level-1", 1, 1).error)
    assert mws("blocks", "run", plan.folder, "level-1").status == 1
    succeeds("blocks", "run", plan.folder)
    assert_array_equal(read("o.ome.zarr/1"), thinned(read("o.ome.zarr"), FACTORS[1]))


def test_what_a_level_task_reads_does_not_grow_with_the_volume(monkeypatch):
    sizes, most, usual = [], [], Volume.read

    def counted(volume, box=None):
        sizes.append((block := usual(volume, box)).size)
        return block

    monkeypatch.setattr(Volume, "read", counted)
    for repeats in (1, 2):
        np.save(f"{repeats}.npy", np.tile(affinities_of(TRUTH), (1, 1, 1, 1 + repeats)))
        plan = planned(f"{repeats}.precomputed", f"{repeats}.npy")
        succeeds("blocks", "run", plan.folder, "write", "--leave-levels")
        sizes.clear()
        share = ("--tasks", plan.task_count("level-1"), "--task", 0)
        succeeds("blocks", "run", plan.folder, "level-1", *share)
        most.append(sum(sizes))
    assert 0 < most[1] <= 1.2 * most[0]


def test_a_teravoxel_in_the_shards_that_the_plan_suggests_has_under_30_000_files():
    shape = (10_000,) * 3
    plan = replace(planned(), shape=shape, block_shape=(64, 512, 512))
    assert "--shard-shape 256,512,512 it has 16,000" in plan.notes[-1]
    levels = ((shape[0], *(-(-n // 2**level) for n in shape[1:])) for level in range(6))
    assert sum(len(Tiling(level, (256, 512, 512))) for level in levels) == 21_560
