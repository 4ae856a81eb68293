"""For `misreadings`: trials of what goes with a volume, such as its mask, seeds or parameters.

Each function writes files for a crop, and returns the words of a right command and of one with a
mistake. The arrays are Zarr with random chunks, of which those that are all 0 are not written.
"""

import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import zarr
from scipy import ndimage
from skimage.measure import label

from tests.benchmarks.measuring import eight_bit
from tests.diagnosis.support import vi
from tests.helpers import mws


@dataclass
class Crop:
    """Affinities with their offsets, or a map without; and its objects, (Z, Y, X)."""

    rng: np.random.Generator
    array: np.ndarray
    offsets: list | None
    objects: np.ndarray
    flags: list

    def save(self, name, array, chunks=None, **attributes):
        chunks = chunks or (self.rng.integers(4, 17), *[self.rng.choice([32, 64, 100])] * 2)
        settings = {"attributes": attributes, "compressors": None, "overwrite": True}
        chunks = tuple(map(int, (*array.shape[:-3], *chunks)))
        names = list("czyx"[-array.ndim :])
        zarr.create_array(name, data=array, chunks=chunks, dimension_names=names, **settings)
        return name

    def input(self, name="in.zarr", array=None):
        array = self.array if array is None else array
        return self.save(
            name, array, array.shape[-3:], **({"offsets": self.offsets} if self.offsets else {})
        )

    def segment(self, *flags, name=None):
        return ["segment", name or "in.zarr", *self.flags, *flags]

    def some_objects(self):
        ids = np.unique(self.objects[self.objects != 0])
        return np.isin(self.objects, self.rng.permutation(ids)[: max(1, len(ids) * 2 // 3)])

    def middles(self):
        """The innermost voxel of each object but the small ones."""
        ids, sizes = np.unique(self.objects[self.objects != 0], return_counts=True)
        flat = (1, 3, 3)
        inner = ndimage.maximum_filter(self.objects, flat) == ndimage.minimum_filter(
            self.objects, flat
        )
        inner = np.pad(inner & (self.objects != 0), ((0, 0), (1, 1), (1, 1)))
        depth = np.array([ndimage.distance_transform_edt(s)[1:-1, 1:-1] for s in inner])
        points = np.array(ndimage.maximum_position(depth, self.objects, ids[sizes >= 100]))
        return points[depth[*points.T] >= 2]

    def blobs(self):
        seeds, points = np.zeros(self.objects.shape, np.uint16), self.middles()
        seeds[*points.T] = 1 + np.arange(len(points))
        return ndimage.grey_dilation(seeds, (1, 3, 3))

    def by_section(self):
        return np.array([label(section, connectivity=1) for section in self.objects], np.uint32)


def mask_with_an_absent_chunk(crop):
    keep = ndimage.binary_dilation(crop.some_objects(), iterations=2).astype(np.uint8)
    right, wrong = crop.save("m.zarr", keep), crop.save("lost.zarr", keep)
    chunks = [p for p in Path(wrong, "c").rglob("*") if p.is_file()]
    sorted(chunks)[crop.rng.integers(len(chunks))].unlink()
    return crop.segment("--mask", right), crop.segment("--mask", wrong)


def mask_threshold_on_another_scale(crop):
    soft = ndimage.gaussian_filter(crop.some_objects().astype(np.float32), (0, 2, 2))
    is_8_bit = crop.rng.random() < 0.5
    mask = crop.save("m.zarr", eight_bit(soft) if is_8_bit else soft)
    thresholds = (100, 0.4) if is_8_bit else (0.4, 100)
    return [crop.segment("--mask", mask, "--mask-threshold", t) for t in thresholds]


def seeds_as_a_mask(crop):
    right = crop.save("s.zarr", seeds := crop.blobs())
    if crop.rng.random() < 0.5:
        np.savetxt(right := "s.csv", crop.middles(), "%d", ",", header="z,y,x")
    wrong = crop.save("m.zarr", 255 * (seeds != 0).astype(np.uint8))
    return crop.segment("--seeds", right), crop.segment("--seeds", wrong)


def fragments_numbered_by_section(crop):
    sections = crop.by_section()
    unique = sections + (np.arange(len(sections), dtype=np.uint32) << 16)[:, None, None]
    right = unique * (sections != 0) if crop.rng.random() < 0.5 else crop.objects
    kind = crop.flags if not crop.offsets else []
    return [
        ["agglomerate", "in.zarr", crop.save(name, ids), "--threshold", 0.9, *kind]
        for name, ids in (("f.zarr", right), ("g.zarr", sections))
    ]


def truth_numbered_by_section(crop):
    right, wrong = crop.save("t.zarr", crop.objects), crop.save("u.zarr", crop.by_section())
    return ["evaluate", right, right], ["evaluate", right, wrong]


def classes_out_of_255(crop):
    first = crop.some_objects()
    scores = 0.05 + 0.9 * np.stack([first, ~first]).astype(np.float32)
    right = crop.save("c.zarr", eight_bit(scores) if crop.rng.random() < 0.5 else scores)
    wrong = crop.save("d.zarr", 255 * scores)
    return crop.segment("--classes", right), crop.segment("--classes", wrong)


def a_blank_section(crop):
    array = crop.array.copy()
    array[..., crop.rng.integers(1, len(crop.objects) - 1), :, :] = 0
    return crop.segment(), crop.segment(name=crop.input("blank.zarr", array))


def a_threshold_out_of_255(crop):
    return crop.segment(), crop.segment("--agglomerate", 128)


def params_for_another_type(crop):
    other = crop.array / np.float32(255) if crop.array.dtype == np.uint8 else eight_bit(crop.array)
    mws(
        *crop.segment(name=crop.input("other.zarr", other)),
        "first.npy",
        "--overwrite",
        "--report",
        "p.json",
    )
    report = json.loads(Path("p.json").read_text())
    report["parameters"]["min_affinity"] = 128
    Path("q.json").write_text(json.dumps(report))
    return [["segment", "in.zarr", "--params", name] for name in ("p.json", "q.json")]


def offsets_against_the_metadata(crop):
    shorter = [[step // 2 if abs(step) > 8 else step for step in o] for o in crop.offsets]
    return [crop.segment("--offsets", json.dumps(o)) for o in (crop.offsets, shorter)]


# Each with the code that its mistake should get.
MISTAKES = {
    mask_with_an_absent_chunk: "chunks",
    mask_threshold_on_another_scale: "mask",
    seeds_as_a_mask: "seeds",
    fragments_numbered_by_section: "fragments",
    truth_numbered_by_section: "truth",
    a_blank_section: "values",
    a_threshold_out_of_255: "threshold",
    params_for_another_type: "params",
    classes_out_of_255: "classes",
    offsets_against_the_metadata: "offsets",
}


def applicable(crop):
    """Classes and offsets need affinities, and sections a volume."""
    left_out = set()
    if not crop.offsets:
        left_out |= {classes_out_of_255, offsets_against_the_metadata}
    if len(crop.objects) < 3:
        left_out |= {a_blank_section, fragments_numbered_by_section, truth_numbered_by_section}
    return [mistake for mistake in MISTAKES if mistake not in left_out]


def is_founded(code, message, crop, words):
    """Whether a warning on right input is true: a seed failed, or the threshold was a poor one."""
    if code == "seeds" and (found := re.match(r"The seed at (\d+),(\d+),(\d+)", message)):
        voxel, labels = tuple(map(int, found.groups())), np.load("l.npy")
        return np.mean(labels[crop.objects == crop.objects[voxel]] == labels[voxel]) < 0.1
    if code != "threshold":
        return False

    def error(*flags):
        warnings_of([*words, *flags])
        labels = np.load("l.npy")
        return vi(labels, crop.objects, labels != 0)

    return error() > 0.1 + min(error("--agglomerate", t / 10) for t in range(2, 10))


def warnings_of(words):
    """A refusal counts as one with the code `refused`."""
    more = ["--json"] if words[0] == "evaluate" else ["l.npy", "--overwrite", "--report", "-"]
    outcome = mws(*words, *more)
    if outcome.status:
        return {"refused": outcome.err}
    return {w["code"]: w["message"] for w in json.loads(outcome.out)["warnings"]}
