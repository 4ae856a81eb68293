"""Linkage in rounds against that of a whole run, and the table of merges."""

import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mws_cli
from mws_cli.blocks import sorting
from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import load_plan
from mws_cli.blocks.steps.linking import survey
from mws_cli.core.linkage import CONTACT, ROW_ORDER, mean_linkage, pairs_of
from tests.blocks.support import BLOCKS, SHAPE, save_affinities
from tests.helpers import OFFSETS, cells, mws, read, refused, succeeds

READING = ("--offsets", json.dumps(OFFSETS), "--axes", "czyx", "--values", "affinity")


@pytest.fixture(autouse=True)
def short_runs(monkeypatch, tmp_path):
    """So that every sort goes through the disk."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sorting, "RUN_BYTES", 512)
    monkeypatch.setattr(sorting, "_MARKS", 8)


def rows_in(path):
    with Path(path).open() as stream:
        header, *rows = csv.reader(stream, delimiter="\t" if path.endswith(".tsv") else ",")
    assert header == ["u", "v", "score"]
    return [(int(u), int(v), float(score)) for u, v, score in rows]


def replayed(fragments, rows, threshold):
    """Join each row's two, up to the first whose score is not above the threshold."""
    labels = fragments.astype(np.uint64)
    for u, v, score in rows:
        if not score > threshold:
            break
        kept, gone = (labels[fragments == end][0] for end in (u, v))
        assert kept != gone
        labels[labels == gone] = kept
    order = dict.fromkeys([0, *labels.ravel().tolist()])
    return np.vectorize({label: n for n, label in enumerate(order)}.get)(labels)


@settings(max_examples=300)
@given(st.integers(0, 10**6))
def test_what_frozen_nodes_allow_changes_no_merge_nor_their_order(seed):
    """On a graph with many ties, where half of the contacts do not touch."""
    rng, nodes, count = np.random.default_rng(seed), 24, 70
    contacts, ids = np.zeros(count, CONTACT), np.arange(nodes, dtype="u8")
    contacts["u"] = rng.integers(0, nodes, count)
    contacts["v"] = (contacts["u"] + rng.integers(1, 4, count)) % nodes
    contacts["count"], contacts["first"] = rng.integers(1, 3, count), rng.permutation(count)
    contacts["sum"], contacts["touches"] = (
        rng.integers(0, 5 * contacts["count"].astype(int)),
        rng.random(count) < 0.5,
    )
    seeds, threshold = (ids + 1) * (rng.random(nodes) < 0.1), rng.choice([-1, 0.4])
    whole = mean_linkage(seeds, contacts, 4, threshold, pairs=pairs_of(ids, contacts))

    frozen = rng.random(nodes) < 0.15
    unseen = frozen[contacts["u"]] & frozen[contacts["v"]]
    seen, later = contacts[~unseen], contacts[unseen]
    part = mean_linkage(seeds, seen, 4, threshold, frozen, pairs=pairs_of(ids, seen))
    left = part.contacts[part.contacts["count"] != 0]
    left = left[part.frozen[part.roots[left["u"]]] & part.frozen[part.roots[left["v"]]]]
    pairs = np.concatenate([part.pairs.take(left["witness"], 0, mode="clip"), pairs_of(ids, later)])
    left = np.concatenate([left, later], dtype=CONTACT)
    left["u"], left["v"], pooled = part.roots[left["u"]], part.roots[left["v"]], seeds * 0
    np.maximum.at(pooled, part.roots, seeds)
    rest = mean_linkage(pooled, left, 4, threshold, pairs=pairs, moments=part.moments)
    assert rest.roots[part.roots].tolist() == whole.roots.tolist()
    rows = np.sort(np.concatenate([part.rows(), rest.rows()]), order=list(ROW_ORDER))
    assert rows.tolist() == whole.rows().tolist()


@pytest.mark.parametrize(
    ("block_shape", "threshold", "more"),
    [
        ("3,5,6", 0.5, ()),
        ("1,9,11", 0.3, ("--seeds", "seeds.npy")),
        ("5,2,11", 0.55, ("--mask", "mask.npy", "--channels", ":3", "--offsets", "nearest")),
        ("5,9,3", "auto", ("--seeds", "seeds.npy")),
        ("9,99,99", 0.5, ()),
    ],
)
def test_scattered_fragments_give_the_labels_and_table_of_a_whole_run(block_shape, threshold, more):
    rng, shape = np.random.default_rng(len(more)), (5, 9, 11)
    np.save("a.npy", rng.integers(0, 4, (len(OFFSETS), *shape), np.uint8) * np.uint8(85))
    fragments = rng.integers(0, 900, shape).astype("u8") << 50
    np.save("f.npy", fragments)
    np.save("seeds.npy", np.where((fragments >> 50) % 40 == 1, 7 + (fragments >> 50) % 3, 0))
    np.save("mask.npy", rng.random(shape) > 0.2)
    flags = (*READING, "--threshold", threshold, *more, "--report=-")
    whole, blocks = (
        json.loads(
            succeeds(
                "agglomerate",
                "a.npy",
                "f.npy",
                f"{name}.zarr",
                "--merges",
                f"{name}.csv",
                *flags,
                *tiled,
            ).out
        )
        for name, tiled in (("whole", ()), ("blocks", ("--block-shape", block_shape)))
    )
    np.testing.assert_array_equal(read("blocks.zarr"), read("whole.zarr"))
    assert rows_in("blocks.csv") == rows_in("whole.csv") and len(rows_in("whole.csv")) > 50
    for key in ("segments", "edges", "dtype", "parameters", "notes"):
        assert blocks[key] == whole[key]
    assert bool(more) == any("table of merges" in note for note in whole["notes"])


@pytest.mark.parametrize("tiled", [(), BLOCKS])
def test_any_higher_threshold_follows_from_the_fragments_and_the_table(tiled):
    values, flags = read(save_affinities("a.zarr")), ("--bias=-0.8", "--min-size", 2, *tiled)
    outputs = ("--fragments-output", "f.zarr", "--merges", "m.tsv")
    succeeds("segment", "a.zarr", "l.zarr", *flags, "--agglomerate", 0.2, *outputs)
    succeeds("segment", "a.zarr", "before.zarr", *flags)
    fragments, rows = read("f.zarr"), rows_in("m.tsv")
    np.testing.assert_array_equal(fragments, read("before.zarr"), strict=True)
    np.testing.assert_array_equal(replayed(fragments, rows, 0.2), read("l.zarr"))
    scores = [score for *_, score in rows]
    assert scores != sorted(scores, reverse=True)  # A merge can make two clusters touch.
    for threshold in scores[:: len(scores) // 6]:
        fresh = mws_cli.agglomerate(values, fragments, OFFSETS, threshold=threshold)
        np.testing.assert_array_equal(replayed(fragments, rows, threshold), fresh)
    sides = [np.moveaxis(fragments, axis, 0) for axis in range(3)]
    touching = {
        frozenset(pair) for s in sides for pair in zip(s[1:].flat, s[:-1].flat, strict=True)
    }
    assert {frozenset(row[:2]) for row in rows} <= touching


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--merges", "m.csv"), "Add --agglomerate"),
        (("--fragments-output", "f.zarr"), "Add --agglomerate"),
        (("--agglomerate", 0.5, "--merges", "m.zarr"), ".csv or .tsv"),
        (("--agglomerate", 0.5, "--merges", "mine.csv"), "Add --overwrite"),
        (("--agglomerate", 0.5, "--merges", "m.csv", "--report", "m.csv"), "a file of its own"),
        (("--agglomerate", 0.5, "--merges", "l.zarr/m.csv"), "inside the output"),
        (("--agglomerate", 0.5, "--fragments-output", "l.zarr"), "overlaps the output"),
        (("--agglomerate", 0.5, "--fragments-output", "a.zarr", "--overwrite"), "is the input"),
    ],
)
def test_further_outputs_are_vetted_before_any_work(flags, message):
    save_affinities("a.zarr")
    Path("mine.csv").write_text("mine")
    for tiled in ((), BLOCKS):
        assert message in refused("segment", "a.zarr", "l.zarr", *flags, *tiled)
    assert sorted(os.listdir()) == ["a.zarr", "mine.csv"]  # noqa: PTH208


def planned(*flags):
    np.save("f.npy", cells(SHAPE, 90, 4))
    flags = ("--work", "w", *BLOCKS, "--fragments", "f.npy", *flags)
    succeeds("blocks", "plan", save_affinities("a.zarr"), "l.zarr", *flags)
    return load_plan("w")


def test_a_large_volume_takes_its_threshold_from_regions(monkeypatch):
    monkeypatch.setattr(survey, "MOST_CONTACTS", 1)
    monkeypatch.setattr("mws_cli.blocks.plan.MOST_SURVEYS", 3)
    plan = planned("--agglomerate", "auto")
    succeeds("blocks", "run", "w")
    with Ledger(plan, "census").read(0) as arrays:
        assert arrays["regions"].tolist() == [[0, 1], [0, 3], [0, 5]]
    threshold = plan.output.record()["parameters"]["agglomerate"]
    fresh = mws_cli.agglomerate(read("a.zarr"), read("f.npy"), OFFSETS, threshold=threshold)
    np.testing.assert_array_equal(read("l.zarr"), fresh)
    assert 8 <= fresh.max() <= 20  # Of 12 cells.


@pytest.mark.parametrize("damage", [os.unlink, lambda path: os.truncate(path, 100)])
@pytest.mark.parametrize(
    ("done", "step"), [("census", "census-parts"), ("linkage", "linkage-parts")]
)
def test_a_lost_part_is_made_again(damage, done, step):
    plan = planned("--agglomerate", 0.5)
    for name in ("contacts", done):
        succeeds("blocks", "run", "w", name)
    damage(Ledger(plan, step).path(2))
    assert "Run the job again" in mws("blocks", "run", "w").err
    succeeds("blocks", "run", "w")
    fresh = mws_cli.agglomerate(read("a.zarr"), read("f.npy"), OFFSETS, threshold=0.5)
    np.testing.assert_array_equal(read("l.zarr"), fresh)


def test_a_linkage_that_an_earlier_release_did_in_one_step_stands():
    plan = planned("--agglomerate", 0.5)
    succeeds("blocks", "run", "w", "contacts")
    counts = {"dtype": "uint32", "segments": 45, "largest_id": 45, "edges": 1, "contacts": 1}
    Ledger(plan, "linkage").commit(0, ids=np.arange(91), labels=np.arange(1, 92) // 2, **counts)
    succeeds("blocks", "run", "w", "write")
    np.testing.assert_array_equal(read("l.zarr"), (read("f.npy") + 1) // 2)


def test_linkage_names_the_contacts_that_it_lacks():
    planned("--agglomerate", 0.5)
    outcome = mws("blocks", "run", "w", "linkage")
    assert outcome.status == 1 and "linkage step cannot start, as the contacts" in outcome.err
    assert "census, link-1, link-2, link-3, link-4, linkage" in refused(
        "blocks", "run", "w", "link-5"
    )


@pytest.mark.parametrize("values", [1, 5, 10**6])
def test_sorting_on_disk_keeps_equal_keys_in_one_piece(values):
    records = np.zeros(2000, [("a", "f8"), ("b", "u8")])
    records["a"], records["b"] = np.random.default_rng(0).integers(0, values, (2, 2000))
    pieces = list(sorting.in_order(np.split(records, [0, 7, *range(10, 2000, 25)]), "ab", Path()))
    assert np.concatenate(pieces).tolist() == sorted(records.tolist())
    assert sum(len(np.unique(piece)) for piece in pieces) == len(np.unique(records))
    assert values < 10**6 or max(map(len, pieces)) < 500
    assert not os.listdir()  # noqa: PTH208
