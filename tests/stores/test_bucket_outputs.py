"""Outputs in moto's S3 on loopback: right, marked while unfinished, and safe from other runs."""

import json
import os
import secrets
from contextlib import nullcontext, suppress
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from mws_cli.errors import InputError, RunError
from mws_cli.volumes import Layout, check_output, shared_array, write_volume
from mws_cli.volumes.formats.stores.buckets import Bucket
from mws_cli.volumes.formats.stores.replies import Reply
from tests.helpers import OFFSETS, affinities_of, cells, mws, read, refused, succeeds
from tests.stores.support import bucket_of, download, upload

GIVEN = ("--offsets", json.dumps(OFFSETS), "--threads", 1)
BLOCKS = ("--block-shape", "6,20,8")
SMALL = Layout((4, 4), "uint32", chunks=(2, 4))
ONES = np.ones((4, 4), np.uint32)


class Killed(BaseException):
    pass


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with bucket_of(tmp_path_factory.mktemp("empty")) as address:
        yield address


@pytest.fixture
def place(server, on_loopback):
    """An unused prefix, and affinities whose first block is masked."""
    np.save("a.npy", affinities_of(cells()))
    np.save("mask.npy", np.indices((6, 20, 24))[2] >= 12)
    return f"{server}/{secrets.token_hex(4)}"


def segment(output, *flags):
    return ("segment", "a.npy", output, *GIVEN, "--mask", "mask.npy", *flags)


def files_in(folder):
    return {path.relative_to(folder) for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("g.zarr/deep/labels", ("--zarr-format", 2, *BLOCKS)),
        ("o.ome.zarr", ("--shard-shape", "6,20,12", "--levels", 2)),
        ("o.n5/labels", ("--levels", 2)),
        ("o.precomputed", ("--levels", 2, *BLOCKS)),
    ],
)
def test_a_bucket_gets_what_a_disk_gets(place, name, flags):
    succeeds(*segment(f"disk/{name}", *flags))
    succeeds(*segment(f"{place}/{name}", *flags))
    labels, copy = read(f"disk/{name}"), download(place, "copy")
    assert_array_equal(read(f"{place}/{name}"), labels)
    assert files_in("disk") <= files_in(copy) and not list(Path().glob("*.work-*"))
    for file in files_in("disk"):
        if file.name[-1].isdigit():
            assert (copy / file).read_bytes() == Path("disk", file).read_bytes()
    if ".zarr" in name:
        root, _, inner = name.partition("/")
        assert_array_equal(zarr.open_group(copy / root, mode="r")[inner or "0"][:], labels)
    assert "Add --overwrite" in refused(*segment(f"{place}/{name}", *flags))


def test_worker_processes_write_the_blocks_and_the_levels(place, monkeypatch):
    monkeypatch.setattr("mws_cli.blocks.engines.POOL_VOXELS", 0)
    output, flags = f"{place}/o.n5/labels", ("--block-shape", "3,20,24", "--levels", 2)
    report = succeeds(*segment(output, *flags, "--threads", 2, "--report", "-")).out
    assert json.loads(report)["blocks"]["steps"]["level-1"]["ran"] == 2
    assert_array_equal(read(f"{output}/s1"), read(output)[:, ::2, ::2])


def test_overwrite_leaves_nothing_of_the_earlier_result(place):
    output = f"{place}/o.n5/labels"
    succeeds("segment", "a.npy", output, *GIVEN, "--levels", 3)
    assert "Add --levels" in refused(*segment(output, "--overwrite"))
    succeeds(*segment(output, "--levels", 2, "--overwrite"))
    succeeds(*segment("disk/o.n5/labels", "--levels", 2))
    assert files_in(download(place, "copy")) == files_in("disk")
    assert_array_equal(read(output), read("disk/o.n5/labels"))


def test_only_labels_are_replaced_and_labels_join_their_image(place):
    np.save("truth.npy", cells())
    folder = place.rpartition("/")[2]
    succeeds("affinities", "truth.npy", f"{folder}/i.ome.zarr", "--offsets", "nearest")
    Path(folder, "notes.zarr").mkdir()
    Path(folder, "notes.zarr/thesis.txt").write_text("mine")
    upload(".", folder)
    assert "something else" in refused(*segment(f"{place}/i.ome.zarr", "--overwrite"))
    assert "other things" in refused(*segment(f"{place}/notes.zarr", "--overwrite"))
    assert "is the input" in refused("segment", *[f"{place}/i.ome.zarr/0"] * 2, "--overwrite")
    assert "only labels" in refused("affinities", "truth.npy", f"{place}/b.zarr", *GIVEN[:2])
    assert files_in(download(place, "copy")) == files_in(folder)
    succeeds(*segment(f"{place}/i.ome.zarr/labels/cells"))
    listing = zarr.open_group(download(place, "copy") / "i.ome.zarr/labels", mode="r")
    assert listing.attrs["ome"]["labels"] == ["cells"]


def test_a_bucket_that_cannot_be_written_is_refused_before_the_work(place, monkeypatch):
    assert "create it" in refused(*segment("s3://absent/o.zarr"))
    monkeypatch.setattr(Bucket, "put", lambda *_: Reply(403))
    assert "credentials" in refused(*segment(f"{place}/o.zarr", *BLOCKS))
    assert not list(Path().glob("*.work-*"))


def test_no_secret_is_printed_or_stored(place):
    signed = place.replace("//", "//key:hush@") + "/o.zarr?token=hush"
    runs = [
        succeeds("blocks", "plan", "a.npy", signed, "--work", "work", *GIVEN, *BLOCKS),
        succeeds("blocks", "run", "work", "--report", "-"),
        mws(*segment(signed)),
    ]
    stored = (*Path("work").rglob("*"), *download(place, "copy").rglob("*"))
    text = str([runs, *(path.read_bytes() for path in stored if path.is_file())])
    assert f"{place}/o.zarr" in text
    assert "hush" not in text and os.environ["AWS_SECRET_ACCESS_KEY"] not in text


def fill(array, value):
    array.create(SMALL)
    array.write((0, 0), ONES * value)
    array.finish()


def test_after_a_kill_at_any_write_it_is_the_earlier_result_or_marked(place, monkeypatch):
    put, seen = Bucket.put, set()
    for last in count():
        name, writes = f"{place}/{last}.precomputed", count()
        write_volume(check_output(name), ONES, Layout((4, 4), "uint32", levels=2))
        array = shared_array(check_output(name, True), "job")

        def dying(*arguments, writes=writes, last=last):
            if next(writes) >= last:
                raise Killed
            return put(*arguments)

        with monkeypatch.context() as patch, suppress(Killed):
            patch.setattr(Bucket, "put", dying)
            fill(array, 2)
        if array.is_finished():
            break
        try:
            seen.add(str(np.unique(read(name))))
        except InputError as error:
            seen.add(str(error).split()[2])
        fill(array, 2)
        assert_array_equal(read(name), 2 * ONES)
        assert not (download(name, f"copy{last}") / "s1").exists()
    assert seen == {"[1]", "unfinished:"}


@pytest.mark.parametrize("value", [0, 3])
def test_a_late_task_of_a_replaced_job_changes_nothing(place, value):
    name = f"{place}/o.zarr"
    (early := shared_array(check_output(name), "early")).create(SMALL)
    with early.writer() as late:
        (new := shared_array(check_output(name, True), "new")).create(SMALL)
        late.write((0, 0), ONES[:2])
        fill(new, value)
        for row in (0, 2):
            with pytest.raises(RunError, match="replaced by another job"):
                late.write((row, 0), ONES[:2])
    with pytest.raises(RunError, match="replaced by another job"):
        early.finish()
    assert_array_equal(read(name), value * ONES)


@pytest.mark.parametrize(
    ("rival", "overwrite"), [("job", False), ("other", False), ("other", True)]
)
def test_of_two_claims_at_once_one_holds(place, monkeypatch, rival, overwrite):
    output, put = check_output(f"{place}/o.zarr", overwrite), Bucket.put

    def overtaken(bucket, key, *rest):
        if key.endswith("zarr.json"):
            monkeypatch.setattr(Bucket, "put", put)
            fill(shared_array(output, rival), 5)
        return put(bucket, key, *rest)

    monkeypatch.setattr(Bucket, "put", overtaken)
    array = shared_array(output, "job")
    with nullcontext() if rival == "job" else pytest.raises((InputError, RunError)):
        array.create(SMALL)
    assert array.is_finished() == (rival == "job")
    assert_array_equal(read(str(output)), 5 * ONES)
