"""How often right readings get a warning, and how often wrong ones get none.

Each trial cuts a random crop from a source, picks some of its channels, and stores them as some
producer might. It then segments that crop twice: with the flags that fit, and with one mistake.
A second table does the same for masks, seeds, fragments, classes, truth and parameters, mostly with
--auto, and also on maps.
"""

import argparse
import contextlib
import tempfile
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from mws_cli import InputError, MwsWarning, segment
from mws_cli.diagnosis.summary import summarise
from mws_cli.example.imaging import make_example
from mws_cli.inputs.alignment import open_inputs
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import Options
from mws_cli.options.offsets import parse_offsets
from tests.benchmarks import wrong_inputs
from tests.benchmarks.measuring import eight_bit, report
from tests.helpers import affinities_of, read


@dataclass
class Case:
    array: np.ndarray
    offsets: np.ndarray
    keywords: dict
    kinds: tuple
    is_preset: bool


def stored_at_other_end(array, offsets):
    """The same edges under the opposite offsets."""
    axes = tuple(range(offsets.shape[1]))
    return np.array([np.roll(a, o, axes) for a, o in zip(array, offsets, strict=True)]), -offsets


def sparse(rng, array, offsets):
    """Keep a few objects, on a background whose affinity is nearly 0."""
    labels = segment(array, offsets, values="affinity", per_slice=True, bias=-0.5, min_size=50)
    ids = rng.permutation(np.unique(labels))
    areas = np.cumsum(np.bincount(labels.ravel())[ids])
    kept = np.isin(labels, ids[: 1 + np.searchsorted(areas, rng.uniform(0.05, 0.25) * labels.size)])
    floor = rng.choice([0, 0.03]) * rng.random(array.shape, np.float32)
    return np.maximum(array * affinities_of(kept.astype(int), offsets), floor), kept


def draw(rng, source, all_offsets):
    is_flat = source.shape[1] == 1 or rng.random() < 0.4
    size = (
        (1, *rng.integers(128, 300, 2))
        if is_flat
        else (rng.integers(4, 11), *rng.integers(96, 200, 2))
    )
    size = np.minimum(size, source.shape[1:])
    start = rng.integers(0, source.shape[1:] - size + 1)
    array, offsets = np.array(source[:, *map(slice, start, start + size)]), np.array(all_offsets)
    if is_flat:
        array, offsets = array[offsets[:, 0] == 0, 0], offsets[offsets[:, 0] == 0, 1:]
    keywords, is_sparse = {}, rng.random() < 0.3
    if np.mean(source[1, 0] < 0.5) > 0.5:  # The network has learnt a background.
        keywords, is_sparse = {"bias": -0.5, "min_affinity": 0.5}, True
    elif is_sparse:
        array, kept = sparse(rng, array, offsets)
        keywords = (
            {"mask": kept}
            if rng.random() < 0.5
            else {"bias": -0.5, "min_size": 10, "small": "drop"}
        )
    units = offsets.shape[1]
    count = rng.choice([3, len(offsets), rng.integers(3, len(offsets) + 1)])
    is_preset = count in (units, len(offsets)) and not (is_flat and len(offsets) != 12)
    picked = [*range(units), *sorted(rng.choice(range(units, len(offsets)), count - units, False))]
    array, offsets = array[picked], offsets[picked]
    if count == units:
        keywords.setdefault("bias", -0.5)
    if rng.random() < 0.3:
        array, offsets = stored_at_other_end(array, offsets)
    array = eight_bit(array) if rng.random() < 0.5 else array.astype(np.float32)
    keywords["values"] = "affinity"
    if rng.random() < 0.3:
        array, keywords["values"] = inverse(array), "boundary"
    channels = "3 channels" if count == 3 else "4 to 17 channels"
    kinds = (
        "2D" if is_flat else "3D",
        str(array.dtype),
        channels,
        "sparse" if is_sparse else "dense",
    )
    return Case(array, offsets, keywords, kinds, is_preset)


def inverse(array):
    return 255 - array if array.dtype == np.uint8 else 1 - array


def mistakes(case):
    """Each mistake as the array, the offsets and the keywords that it gives."""
    array, offsets, units = case.array, case.offsets, case.offsets.shape[1]
    opposite = {"affinity": "boundary", "boundary": "affinity"}[case.keywords["values"]]
    yield "negated", array, -offsets, {}
    yield "y and x swapped", array, offsets[:, [*range(units - 2), units - 1, units - 2]], {}
    yield "inverted", array, offsets, {"values": opposite}
    if units == 3:
        yield "x, y, z order", array, offsets[:, ::-1], {}
    foreground = array[units - 2 : units].min(axis=0, keepdims=True)
    yield (
        "foreground taken for a channel",
        np.concatenate([foreground, array]),
        offsets,
        {"channels": (0, len(array)), "axes": "c" + "zyx"[-units:]},
    )
    is_long = (np.abs(offsets).sum(axis=1) > 1) & ~offsets[:, :-2].any(axis=1)
    if is_long.any():
        yield "long channels inverted", array, offsets, {"values": "priority"}
        yield (
            "other lengths",
            array,
            np.where(is_long[:, None], np.round(offsets * 0.55), offsets),
            {},
        )


def complaints(array, offsets, keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MwsWarning)
        try:
            segment(array, offsets, **keywords)
        except InputError as error:
            return [str(error)]
    return [str(warning.message) for warning in caught if warning.category is MwsWarning]


def inspected(case, folder):
    """Whether `mws inspect` finds the reading with no metadata: right, wrong, or no command."""
    np.save(file := folder / "case.npy", case.array)
    (summary,), _ = summarise(str(file), Options())
    if not summary.command:
        return "no command"
    found = summary.data["parameters"]
    is_right = parse_offsets(found["offsets"]) == parse_offsets(case.offsets)
    return "inspect: right" if is_right and found["values"] == case.keywords["values"] else "wrong"


def run(sources, trials, seed, verbose):
    counts = defaultdict(Counter)
    with tempfile.TemporaryDirectory() as folder:
        for (name, (source, offsets)), trial in product(sources.items(), range(trials)):
            rng = np.random.default_rng([seed, trial, *name.encode()])
            case = draw(rng, source, offsets)
            options = list(mistakes(case))
            mistake, array, wrong, changes = options[rng.integers(len(options))]
            false = complaints(case.array, case.offsets, case.keywords)
            caught = complaints(array, wrong, case.keywords | changes)
            found = inspected(case, Path(folder)) if case.is_preset else ""
            for group in ("all", name, *case.kinds, mistake):
                counts[group].update(
                    {"trials": 1, "false": bool(false), "caught": bool(caught), found: 1}
                )
            if verbose and (false or not caught or found in ("wrong", "no command")):
                print(
                    name,
                    trial,
                    case.array.shape,
                    *case.kinds,
                    list(case.keywords),
                    false,
                    f"missed: {mistake}" * (not caught),
                    found,
                )
    return counts


def draw_crop(rng, source, offsets, truth):
    """Of affinities, whose own labels stand in for a truth; or of a map with its truth."""
    shape = source.shape[-3:]
    size = np.minimum((rng.integers(6, 13), *rng.integers(128, 200, 2)), shape)
    size[0] *= 1 if offsets else 2
    start = rng.integers(0, np.subtract(shape, size) + 1)
    box = tuple(map(slice, start, start + size))
    array = np.array(source[..., *box])
    if array.dtype.kind == "f" and rng.random() < 0.5:
        array = eight_bit(array)
    if not offsets:
        is_boundary = (
            source[truth == 0].mean() > source.mean() or source.mean() < np.ptp(source) / 2
        )
        kind = "boundary" if is_boundary else "interior"
        return wrong_inputs.Crop(rng, array, None, truth[box], ["--map", kind])
    objects = segment(array, offsets, auto=True, agglomerate=0.5)
    has_background = np.mean(objects == 0) > 0.3
    flags = ["--auto"] * int(has_background or rng.random() < 0.7)
    return wrong_inputs.Crop(rng, array, [list(o) for o in offsets], objects, flags)


def run_others(sources, truths, trials, seed, verbose):
    counts = defaultdict(Counter)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for (name, (source, offsets)), trial in product(sources.items(), range(trials)):
            rng = np.random.default_rng([seed, trial, *name.encode()])
            crop = draw_crop(rng, source, offsets, truths.get(name))
            options = wrong_inputs.applicable(crop)
            mistake = options[trial % len(options)]
            crop.input()
            right, wrong = mistake(crop)
            found, told = map(wrong_inputs.warnings_of, (wrong, right))
            false = {
                c: m for c, m in told.items() if not wrong_inputs.is_founded(c, m, crop, right)
            }
            caught = wrong_inputs.MISTAKES[mistake] in found
            for group in ("all", name, mistake.__name__.replace("_", " ")):
                counts[group].update({"trials": 1, "false": bool(false), "caught": caught})
                counts[group]["true on right input"] += len(told) - len(false)
            if verbose and (told or not caught):
                missed = f"missed: {list(found)}" * (not caught)
                print(
                    name,
                    trial,
                    crop.array.shape,
                    crop.flags,
                    mistake.__name__,
                    list(told),
                    false,
                    missed,
                )
    return counts


def load(path):
    if "-map." in path:
        return read(path), None
    with open_inputs(Request(path)) as inputs:
        array, offsets = inputs.affinities.read(), inputs.parameters.offsets
    return (array, offsets) if array.ndim == 4 else (array[:, None], [(0, *o) for o in offsets])


def show(title, counts, sources, more=()):
    order = sorted(counts, key=lambda group: (group != "all", group not in sources, group))
    rows = [
        (group, n["trials"], n["false"], f"{n['caught'] / n['trials']:.1%}", *(n[k] for k in more))
        for group, n in zip(order, map(counts.get, order), strict=True)
    ]
    header = ("", "trials", "false warnings", "mistakes caught", *more)
    report(title, header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sources",
        nargs="*",
        help="files with offsets as metadata, unit ones first; NAME-map.tif with NAME-labels.tif "
        "beside it; or `example`",
    )
    parser.add_argument("--trials", type=int, default=80, help="of readings, for each source")
    parser.add_argument("--others", type=int, default=50, help="trials of the second table")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="list each trial that went wrong")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", MwsWarning)
    sources, truths, settings = {}, {}, (arguments.seed, arguments.verbose)
    for path in arguments.sources or ["example"]:
        example, name = path == "example" and make_example(), "/".join(Path(path).parts[-2:])
        sources[name] = (example.affinities, example.offsets) if example else load(path)
        if "-map." in path:
            truths[name] = read(path.replace("-map.", "-labels."))
    affinities = {name: sources[name] for name in sources if name not in truths}
    counts = run(affinities, arguments.trials, *settings)
    show(
        "One right and one wrong reading a trial",
        counts,
        sources,
        ("inspect: right", "no command", "wrong"),
    )
    counts = run_others(sources, truths, arguments.others, *settings)
    show(
        "One right and one wrong input or parameter a trial",
        counts,
        sources,
        ["true on right input"],
    )


if __name__ == "__main__":
    main()
