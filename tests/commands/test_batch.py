import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

import mws_cli
from tests.helpers import OFFSETS, affinities_of, cells, mws, read, refused, succeeds

NAMES = ("a", "b.v1.5", "it's [red] $(x) {name}")
BATCH = ("batch", "--out-dir", "out", "--offsets", json.dumps(OFFSETS))


def affinities(seed):
    return affinities_of(cells(seed=seed), noise=0.6, seed=seed)


@pytest.fixture(autouse=True)
def three_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for seed, name in enumerate(NAMES):
        np.save(f"in/{name}.npy", affinities(seed))


def statuses(*arguments):
    printed = mws(*BATCH, *arguments, "--report", "-").out
    return [json.loads(line)["status"] for line in printed.splitlines()]


@pytest.mark.parametrize("ending", ["zarr", "tif", "ome.zarr"])
def test_each_output_is_named_after_its_input_and_skipped_next_time(ending):
    given = (*BATCH, "in/*.npy", f"in/{NAMES[2]}.npy", "--format", ending)
    assert f"[3/3] in/{NAMES[2]}.npy" in succeeds(*given).err
    for seed, name in enumerate(NAMES):
        expected = mws_cli.segment(affinities(seed), OFFSETS)
        np.testing.assert_array_equal(read(f"out/{name}.{ending}"), expected)
    assert "0 done, 3 skipped, 0 failed" in succeeds(*given, "--threads", 1, "--overwrite").err


def test_a_rerun_redoes_exactly_what_is_stale_or_missing():
    assert statuses("in/*") == ["done"] * 3
    np.save("in/a.npy", affinities(9))
    shutil.rmtree(f"out/{NAMES[2]}.zarr")
    assert statuses("in/*") == ["done", "skipped", "done"]
    np.testing.assert_array_equal(read("out/a.zarr"), mws_cli.segment(affinities(9), OFFSETS))
    assert statuses("in/*", "--strides", "1,2,2") == ["done"] * 3
    assert statuses("in/a.npy", "--block-shape", "3,20,24") == ["done"]
    assert statuses("in/a.npy", "--block-shape", "3,20,24") == ["skipped"]
    assert statuses("in/a.npy") == ["done"]


def test_an_output_from_elsewhere_needs_overwrite():
    succeeds("segment", "in/a.npy", "out/a.zarr", *BATCH[3:])
    assert "--overwrite" in refused(*BATCH, "in/a.npy")
    assert statuses("in/a.npy", "--overwrite") == ["done"]
    shutil.copytree("in", "other")
    assert statuses("other/a.npy") == ["failed"]


def test_a_bad_file_does_not_stop_the_rest():
    Path("in/a.npy").write_bytes(Path("in/a.npy").read_bytes()[:500])
    outcome = mws(*BATCH, "in/*", "in/gone.npy", "--report", "r.jsonl", "--quiet")
    assert outcome.status == 2
    assert "2 done, 0 skipped, 2 failed:\n  in/a.npy: " in outcome.err
    assert "\n  in/gone.npy: " in outcome.err
    lines = [json.loads(line) for line in Path("r.jsonl").read_text().splitlines()]
    assert [line["status"] for line in lines] == ["failed", "done", "failed", "done"]
    assert lines[1]["segments"] == read(lines[1]["output"]).max()
    assert not Path("out/a.zarr").exists()


def test_a_clash_of_names_is_refused_up_front_with_its_remedy():
    shutil.copytree("in", "other")
    message = refused(*BATCH, "*/a.npy", "--tasks", 2, "--task", 0)
    assert "in/a.npy and other/a.npy would both" in message
    assert not Path("out").exists()
    succeeds(*BATCH, "*/a.npy", "--name", "{parent}_{name}")
    assert {path.name for path in Path("out").iterdir()} == {"in_a.zarr", "other_a.zarr"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "no inputs"),
        (("in/*.tif",), "No file matches"),
        (("in/*", "--mask", "{nmae}.tif"), "unknown {nmae}"),
        (("in/*", "--strides", "0,1,1"), "at least 1"),
        (("in/*", "--offsets", "isbj"), "not a preset"),
        (("in/*", "--preview", "p.png"), "in --preview"),
        (("in/*", "--report", "in/a.npy"), "--report"),
        (("in/*", "--format", "tif", "--block-shape", "9,9,9"), "need Zarr"),
        (("in/*", "--mask", "out/{name}.zarr", "--overwrite"), "is the input"),
        (("--from-list", "in/a.npy"), "not text"),
    ],
)
def test_what_would_fail_for_all_is_said_once(arguments, message):
    assert refused(*BATCH, *arguments).count(message) == 1
    assert not Path("out").exists()


def test_masks_and_seeds_pair_by_pattern_inside_containers_too():
    seeds = np.zeros(cells().shape, np.uint16)
    for seed, name in enumerate("pq"):
        seeds[0, 0, 0] = 500 + seed
        zarr.open_group(f"in/{name}.zarr").create_array("affs", data=affinities(seed))
        zarr.open_group(f"in/{name}.zarr").create_array("seeds", data=seeds)
        tifffile.imwrite(f"in/{name}_mask.tif", cells() != 2 + seed)
    given = ("in/*.zarr/affs", "--seeds", "{file}/seeds", "--mask", "{dir}/{name}_mask.tif")
    assert statuses(*given, "--preview", "out/{name}.png") == ["done", "done"]
    assert read("out/q.zarr")[0, 0, 0] == 501
    np.testing.assert_array_equal(read("out/q.zarr") != 0, cells() != 3)
    assert Path("out/q.png").exists()
    tifffile.imwrite("in/p_mask.tif", cells() != 5)
    assert statuses(*given) == ["done", "skipped"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_list_as_people_save_it(encoding):
    text = f'# inputs\r\n"in/a.npy"\r\n\r\n  in/{NAMES[2]}.npy \r\n'
    Path("list.txt").write_bytes(text.encode(encoding))
    assert statuses("--from-list", "list.txt") == ["done", "done"]


def test_a_list_in_a_legacy_code_page_is_named_as_the_cause():
    Path("list.txt").write_bytes("in/a.npy\nin/Müller.npy\n".encode("cp1252"))
    assert "Line 2 of list.txt is not UTF-8" in refused(*BATCH, "--from-list", "list.txt")


def test_array_tasks_share_the_files_and_a_report(monkeypatch):
    for index in (2, 1):
        monkeypatch.setenv("LSB_JOBINDEX", str(index))
        succeeds(*BATCH, "in/*", "--tasks", 2, "--report", "r.jsonl")
    lines = [json.loads(line) for line in Path("r.jsonl").read_text().splitlines()]
    assert [line["input"] for line in lines] == [f"in/{NAMES[i]}.npy" for i in (0, 2, 1)]
    succeeds(*BATCH, "in/*", "--tasks", 2, "--report", "r{task}.jsonl")
    assert json.loads(Path("r1.jsonl").read_text())["status"] == "skipped"


def test_each_input_gets_its_own_classes_and_a_rerun_skips_them():
    scores = np.random.default_rng(0).random((2, *cells().shape), "f4")
    np.save("scores.npy", scores)
    given = ("in/*.npy", "--classes", "scores.npy", "--class-output", "kinds/{name}.ome.tif")
    assert statuses(*given) == ["done"] * 3 and statuses(*given) == ["skipped"] * 3
    Path("in/a.npy").touch()
    assert statuses(*given) == ["done", "skipped", "skipped"]
    _, classes = mws_cli.segment(affinities(0), OFFSETS, classes=scores, return_classes=True)
    np.testing.assert_array_equal(read("kinds/a.ome.tif"), classes)


@pytest.mark.parametrize("blocks", [(), ("--block-shape", "3,20,24")])
def test_another_time_point_replaces_nothing_unasked(blocks):
    np.save("series.npy", np.stack([affinities(seed) for seed in range(3)]))
    given = (*BATCH, "series.npy", *blocks)
    succeeds(*given, "--time", 0)
    first = read("out/series.zarr")
    message = refused(*given, "--time", 2)
    np.testing.assert_array_equal(read("out/series.zarr"), first)
    remedy = shlex.split(message.split("as in ")[1].split(". To replace")[0])
    for time in (0, 2):
        succeeds(*given, "--time", time, *remedy)
    np.testing.assert_array_equal(read("out/series_t0.zarr"), first)
    succeeds(*given, "--time", 2, "--overwrite")
    np.testing.assert_array_equal(read("out/series.zarr"), read("out/series_t2.zarr"))
    assert not np.array_equal(read("out/series.zarr"), first)
    assert "1 earlier output replaced" in succeeds(*given, "--time", 2, "--min-size", 2).err


@pytest.mark.parametrize("ending", ["npy", "tif", "zarr"])
def test_a_folder_of_separate_volumes_stands_for_them(ending):
    save = {"npy": np.save, "tif": tifffile.imwrite, "zarr": zarr.save_array}[ending]
    Path("a [folder]").mkdir()
    Path("a [folder]/notes.txt").touch()
    for seed in range(2):
        save(f"a [folder]/v{seed}.{ending}", affinities(seed))
    assert statuses("a [folder]") == ["done"] * 2
    np.testing.assert_array_equal(read("out/v1.zarr"), mws_cli.segment(affinities(1), OFFSETS))


def test_a_folder_that_is_one_volume_stays_one_input():
    Path("sections").mkdir()
    for z in range(6):
        tifffile.imwrite(f"sections/{z}.tif", affinities(0)[:, z], metadata={"axes": "CYX"})
    zarr.save_array("sample/affs.zarr", affinities(0))
    zarr.save_array("sample/truth.zarr", cells())
    assert statuses("sections", "sample") == ["done"] * 2
    np.testing.assert_array_equal(read("out/sections.zarr"), read("out/sample.zarr"))


def test_images_that_pass_for_sections_get_the_pattern_and_others_run():
    offsets = [[-1, 0], [0, -1], [-3, 0], [0, -3]]
    Path("my images").mkdir()
    for number in range(5):
        image = affinities_of(cells((20, 24)), offsets)
        tifffile.imwrite(f"my images/{number}.tif", image, photometric="minisblack")
    given = ("--offsets", json.dumps(offsets))
    pattern = refused(*BATCH, "my images", *given).split("images, give ")[1].strip(")\n")
    assert statuses(*shlex.split(pattern), *given) == ["done"] * 5
    tifffile.imwrite("my images/5.tif", image[:, :15], photometric="minisblack")
    assert statuses("my images", *given) == ["skipped"] * 5 + ["done"]


def test_the_summary_does_not_list_failures_as_warnings():
    np.save("mask.npy", np.random.default_rng(0).random(cells().shape))
    message = refused(*BATCH, "in/*", "in/gone.npy", "--mask", "mask.npy")
    assert "1 failed; 3 with warnings. These failed:\n  in/gone.npy" in message


def test_a_pattern_writes_a_table_for_each_file():
    for name in NAMES:
        np.save(f"{name}.npy", np.random.default_rng(len(name)).random(cells().shape))
    assert statuses("in/*") == ["done"] * 3
    assert statuses("in/*", "--measure", "t/{name}.csv", "--image", "{name}.npy") == ["skipped"] * 3
    for name in NAMES:
        expected = succeeds("measure", f"out/{name}.zarr", "-", "--image", f"{name}.npy").out
        assert Path(f"t/{name}.csv").read_text() == expected


@pytest.mark.parametrize("flags", [("--format", "tif"), ("--block-shape", "3,20,24")])
def test_a_table_follows_its_labels_but_an_edit_is_kept(flags):
    table, given = Path("a.tsv"), ("in/a.npy", "--measure", "{name}.tsv", *flags)
    assert json.loads(succeeds(*BATCH, *given, "--report", "-").out)["table"] == "a.tsv"
    first, written = table.read_text(), table.stat().st_mtime_ns
    assert statuses(*given) == ["skipped"] and table.stat().st_mtime_ns == written
    np.save("in/a.npy", affinities(9))
    assert statuses(*given) == ["done"] and table.read_text() != first
    second = table.read_text()

    table.write_text(shortened := second[: second.rindex("\n", 0, -1) + 1])
    assert "--overwrite" in refused(*BATCH, *given) and table.read_text() == shortened
    table.write_text(annotated := second.replace("\n", "\tnote\n"))
    np.save("in/a.npy", affinities(0))
    assert "--overwrite" in refused(*BATCH, *given) and table.read_text() == annotated
    assert statuses(*given, "--overwrite") == ["skipped"] and table.read_text() == first


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--measure", "all.csv"), "in --measure"),
        (("--measure", "-"), ".csv or .tsv"),
        (("--measure", "out/{name}.zarr/t.csv"), "lies inside"),
        (("--image", "{name}.tif"), "Add --measure"),
    ],
)
def test_a_wrong_table_name_stops_the_batch_before_any_work(flags, message):
    assert message in refused(*BATCH, "in/*", *flags) and not Path("out").exists()
