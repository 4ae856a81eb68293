import itertools
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

import mws_cli
from mws_cli.labels import relabelling, tally
from mws_cli.volumes import open_volume
from tests.helpers import OFFSETS, affinities_of, cells, mws, read, refused, succeeds

ROW = [[7, 7, 3, 0, 5, 5, 5, 9, 2]]


def merges_of(affinities, fragments, seeds):
    """A plain mean linkage that runs to the end: rows of two touching fragments and the mean."""
    edges = {}
    for channel, offset in enumerate(OFFSETS):
        for p in np.ndindex(fragments.shape):
            q = tuple(np.add(p, offset))
            if all(0 <= i < n for i, n in zip(q, fragments.shape, strict=True)):
                pair = int(fragments[p]), int(fragments[q])
                edges.setdefault(pair, []).append((int(affinities[channel][p]), channel < 3))
    seed = dict(zip(fragments[seeds != 0].tolist(), seeds[seeds != 0].tolist(), strict=True))
    cluster = {f: -seed[f] if f in seed else f for f in np.unique(fragments).tolist()}
    while True:
        values, touching = {}, {}
        for (u, v), found in edges.items():
            low, high = key = tuple(sorted((cluster[u], cluster[v])))
            if u and v and low != high and high > 0:  # A seeded cluster is negative.
                values.setdefault(key, []).extend(value for value, _ in found)
                touching |= {key: (u, v)} if any(is_near for _, is_near in found) else {}
        if not touching:
            return
        score, (low, high) = max((sum(values[k]) / (len(values[k]) * 65535), k) for k in touching)
        yield (*touching[low, high], score)
        cluster = {f: low if own == high else own for f, own in cluster.items()}


def relabelled(table, *flags, labels=ROW, dtype="u4"):
    np.save("l.npy", np.array(labels, dtype))
    Path("t.csv").write_text(table)
    outcome = succeeds("relabel", "l.npy", "t.csv", "o.npy", "--overwrite", *flags)
    return read("o.npy").tolist(), outcome.err


def fault(table, *flags, labels=ROW, dtype="u4"):
    np.save("l.npy", np.array(labels, dtype))
    Path("t.csv").write_text(table)
    message = refused("relabel", "l.npy", "t.csv", "o.npy", *flags)
    assert not Path("o.npy").exists()
    return message


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("is_seeded", [False, True])
def test_a_threshold_gives_exactly_what_agglomerate_gives(is_seeded):
    rng, shape = np.random.default_rng(0), (4, 12, 14)
    affinities = (affinities_of(cells(shape, 4), noise=0.9) * 65535).astype(np.uint16)
    fragments = np.append(np.uint64(0), rng.integers(1, 2**64, 25, "u8"))[cells(shape, 26, 1) - 1]
    seeds = np.zeros(shape, np.uint16)
    if is_seeded:
        for seed, fragment in zip((90, 4, 4, 17), np.unique(fragments), strict=False):
            seeds[tuple(np.argwhere(fragments == fragment)[-1])] = seed
    rows = list(merges_of(affinities, fragments, seeds))
    Path("t.csv").write_text("".join(f"{u},{v},{score}\n" for u, v, score in rows))
    zarr.create_array("f.zarr", data=fragments, chunks=(3, 5, 6))
    np.save("s.npy", seeds)
    flags, counts = ("--overwrite", *("--seeds", "s.npy") * is_seeded), set()
    for threshold in (0, 1, *(score for *_, score in rows[::3])):
        succeeds("relabel", "f.zarr", "t.csv", "o.npy", "--threshold", threshold, *flags)
        expected = mws_cli.agglomerate(
            affinities,
            fragments,
            OFFSETS,
            threshold=threshold,
            values="affinity",
            seeds=seeds if is_seeded else None,
        )
        np.testing.assert_array_equal(read("o.npy"), expected, strict=True)
        counts.add(len(np.unique(expected)))
    assert len(counts) > 5


def test_merges_end_at_the_first_low_score():
    table = "u,v,score\n7,3,0.9\n5,9,0.5\n9,2,0.8\n"
    labels, said = relabelled(table, "--threshold", 0.5)
    assert labels == [[1, 1, 1, 0, 2, 2, 2, 3, 4]]
    assert "end before line 3" in said and "1 later row above 0.5, last on line 4" in said
    labels, said = relabelled(table, "--threshold", 0.1)
    assert labels == [[1, 1, 1, 0, 2, 2, 2, 2, 2]] and "Every score" in said
    assert relabelled(table)[0] == relabelled("u,v\n3,7\n2,5\n9,2\n2,9\n")[0] == labels
    assert relabelled("u,v,score\n")[0] == [[1, 1, 2, 0, 3, 3, 3, 4, 5]]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("7,3,1\n5,9,1", [40, 40, 40, 0, 8, 8, 8, 8, 6]),
        ("5,9,1", [40, 40, 41, 0, 8, 8, 8, 8, 6]),
        ("7,3,1\n5,9,1\n2,9,1", [40, 40, 40, 0, 8, 8, 8, 8, 8]),
        ("7,3,1\n2,9,1", [40, 40, 40, 0, 8, 8, 8, 6, 6]),
    ],
    ids=["no edit", "split", "join", "move"],
)
def test_objects_keep_their_earlier_ids(rows, expected):
    np.save("e.npy", [[40, 40, 40, 0, 8, 8, 8, 8, 6]])
    assert relabelled(rows, "--keep-ids", "e.npy")[0] == [expected]


def test_a_seed_outweighs_an_earlier_id():
    np.save("e.npy", [[4, 4, 4, 0, 8, 8, 8, 8, 6]])
    np.save("s.npy", [[0, 0, 4, 0, 0, 0, 0, 0, 0]])
    labels, _ = relabelled("5,9,1", "--keep-ids", "e.npy", "--seeds", "s.npy")
    assert labels == [[9, 9, 4, 0, 8, 8, 8, 8, 6]]


def test_what_contradicts_the_seeds_or_the_earlier_labels_is_refused():
    np.save("s.npy", [[4, 0, 0, 0, 0, 0, 0, 0, 6]])
    rows = "7,3,1\n9,2,1\n3,9,1\n5,9,1"
    assert "line 3: this joins the seeds 4 and 6" in fault(rows, "--seeds", "s.npy")
    np.save("e.npy", [[1, 2, 2, 0, 3, 3, 3, 3, 3]])
    assert "Fragment 7 of l.npy holds both 1 and 2" in fault(rows, "--keep-ids", "e.npy")
    np.save("e.npy", [[1, 2]])
    assert "is 1 × 2" in fault(rows, "--keep-ids", "e.npy")


def test_seeded_fragments_without_their_seeds_are_a_warning():
    np.save("a.npy", affinities_of(cells()))
    np.save("s.npy", (cells() == 1) * 70)
    succeeds("segment", "a.npy", "f.zarr", "--offsets", OFFSETS, "--seeds", "s.npy")
    Path("t.csv").write_text("u,v,score\n")
    assert "add --seeds" in refused("relabel", "f.zarr", "t.csv", "o.zarr", "--strict")
    succeeds("relabel", "f.zarr", "t.csv", "o.zarr", "--strict", "--seeds", "s.npy")
    np.testing.assert_array_equal(read("o.zarr"), read("f.zarr"))


def test_a_map_swaps_joins_deletes_and_keeps_the_rest():
    labels, said = relabelled("id,label\n7,3\n3,7\n9,5\n2,0\n2,0\n", "--strict")
    assert labels == [[3, 3, 7, 0, 5, 5, 5, 5, 0]] and "Wrote 3 segments" in said


@pytest.mark.parametrize(
    ("given", "label", "expected"),
    [("u1", 255, "u1"), ("i2", 9, "i2"), ("u1", 256, "u4"), ("f4", 1, "u4"), ("u4", 2**63, "u8")],
)
def test_a_map_keeps_the_type_while_it_fits(given, label, expected):
    assert relabelled(f"7,{label}", dtype=given)[0][0][0] == label
    assert read("o.npy").dtype == expected


def test_a_given_type_never_wraps():
    assert "at most 255" in fault("7,256", "--dtype", "uint8")
    relabelled("7,3,1", "--dtype", "uint8")
    assert read("o.npy").dtype == "u1"


@pytest.mark.parametrize("name", ["c.csv", "c.npz"])
def test_the_clusters_of_a_graph(name):
    Path("g.csv").write_text("7,3,1\n5,9,1\n9,2,-1\n")
    np.save("l.npy", ROW)
    succeeds("cluster", "g.csv", name)
    succeeds("relabel", "l.npy", name, "o.npy", "--strict")
    assert read("o.npy").tolist() == [[2, 2, 2, 0, 3, 3, 3, 3, 1]]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("id,label\n7,1\n8,1", "lacks 1 ID of t.csv, first 8 on line 3"),
        ("id,label\n0,4", "background"),
        ("node,label\n7,1\n9,2", "first 2, so each joins that cluster"),
    ],
)
def test_a_doubtful_map_is_a_warning(table, message):
    assert message in fault(table, "--strict")
    assert message in relabelled(table)[1]


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        ("u,v,score\n7,3,1\n\n7,4,0", ("--threshold", 0.5), "line 4: l.npy has no label 4"),
        ("7,3,1\n0,3,1", (), "line 2: 0 is the background"),
        ("id,label\n7,1\n3,1\n7,2", (), "line 4: 7 gets the label 2, but 1 on line 2"),
        ("7,3,x", (), "line 1: 'x' is not a score"),
        ("7,3", ("--threshold", 0.5), "--threshold needs a table of merges"),
        ("7,3", ("--keep-ids", "l.npy"), "--keep-ids needs a table of merges"),
        ("7,3,1", ("--threshold", "auto"), "--threshold"),
    ],
)
def test_a_fault_leaves_no_output(table, flags, message):
    assert message in fault(table, *flags)


def test_negative_labels_and_paths_in_the_wrong_place_are_refused():
    assert "unsigned" in fault("1,2", labels=[[-1, 1]], dtype="i4")
    assert "is the input" in refused("relabel", "l.npy", "t.csv", "l.npy", "--overwrite")
    assert "is a volume" in refused("relabel", "l.npy", "l.tif", "o.npy")


@pytest.mark.usefixtures("small_pieces")
def test_every_format_keeps_the_voxels_and_their_place(monkeypatch):
    monkeypatch.setattr(tally, "LARGEST_BOX", 2000)
    place = {"voxel_size": [40, 4, 4], "offset": [80, 8, 0], "units": ["nm"] * 3}
    labels = cells((20, 3, 300))
    zarr.create_array("0.zarr", data=labels, chunks=(3, 2, 100), attributes=place)
    names = ["0.zarr", "1.tif", "2.zarr", "3.h5/labels", "4.ome.zarr", "5.npy"]
    Path("t.csv").write_text("1,2\n2,1\n")
    for source, target in itertools.pairwise(names):
        succeeds("relabel", source, "t.csv", target, "--threads", 2)
        labels = np.where(labels < 3, 3 - labels, labels)
        with open_volume(target) as volume:
            np.testing.assert_array_equal(volume.read(), labels)
            assert (volume.geometry.origin, volume.attributes["maxId"]) == ((80, 8, 0), 8)


def test_an_image_of_one_section():
    tifffile.imwrite("l.tif", labels := cells((1100, 30), 4))
    Path("t.csv").write_text("1,0\n")
    succeeds("relabel", "l.tif", "t.csv", "o.ome.zarr", "--levels", 2)
    np.testing.assert_array_equal(read("o.ome.zarr"), labels * (labels != 1))
    assert read("o.ome.zarr/1").shape == (550, 15)


def test_labels_that_change_between_the_two_passes(monkeypatch):
    def mapped(census, edits, real=relabelling.mapped):
        np.save("l.npy", np.add(ROW, 1))
        return real(census, edits)

    monkeypatch.setattr(relabelling, "mapped", mapped)
    np.save("l.npy", ROW)
    Path("t.csv").write_text("7,1\n")
    outcome = mws("relabel", "l.npy", "t.csv", "o.npy")
    assert outcome.status == 1 and "changed" in outcome.err and not Path("o.npy").exists()


def test_memory_does_not_follow_the_voxels():
    labels = zarr.create_array("l.zarr", shape=(128, 512, 512), chunks=(16, 256, 256), dtype="u4")
    labels[120:, :9, :9], labels[0, 0, 0] = 2**31, 5
    Path("t.csv").write_text(f"5,{2**31},1\n")
    succeeds("relabel", "--help")
    tracemalloc.start()
    try:
        succeeds("relabel", "l.zarr", "t.csv", "o.zarr", "--threads", 1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert mws_cli.measure("o.zarr")["voxels"].tolist() == [649] and peak < labels.nbytes / 5


@pytest.mark.parametrize("blocks", [(), ("--block-shape", "3,12,12")], ids=["whole", "blocks"])
@pytest.mark.parametrize("seeds", [(), ("--seeds", "p.csv")], ids=["plain", "points"])
def test_the_table_of_a_run_gives_the_labels_of_a_fresh_run(blocks, seeds):
    np.save("a.npy", affinities_of(cells((6, 24, 24), 12), OFFSETS, noise=0.8))
    Path("p.csv").write_text("z,y,x,id\n1,2,3,40\n4,20,20,7\n")
    run = ("--offsets", OFFSETS, "--values", "affinity", "--bias", -0.8, *blocks, *seeds)
    tables = ("--fragments-output", "f.zarr", "--merges", "m.csv")
    succeeds("segment", "a.npy", "low.zarr", *run, "--agglomerate", 0.3, *tables)
    succeeds("segment", "a.npy", "high.zarr", *run, "--agglomerate", 0.58)
    succeeds("relabel", "f.zarr", "m.csv", "o.zarr", "--threshold", 0.58, *seeds, "--strict")
    assert np.array_equal(read("o.zarr"), read("high.zarr"))
    assert not np.array_equal(read("o.zarr"), read("low.zarr"))
    lower = ("f.zarr", "m.csv", "p.zarr", "--threshold", 0.1, *seeds, "--strict")
    assert "listed down to 0.3" in refused("relabel", *lower)
