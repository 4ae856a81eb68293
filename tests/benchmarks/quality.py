"""`--auto`, which sees no truth, against peers and our own flags that were tuned on all of it."""

import argparse
import contextlib
import json
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import zarr

from mws_cli import segment
from mws_cli.core.grid import Grid
from mws_cli.core.linkage import mean_linkage
from mws_cli.core.native import Run
from mws_cli.core.stages import contacts_of, seed_table, tidy, watershed
from mws_cli.evaluation.objects import all_scores
from mws_cli.evaluation.scores import relabelled
from mws_cli.inputs.alignment import open_inputs
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import Options
from mws_cli.options.offsets import preset
from tests.benchmarks import quality_peers, quality_sources
from tests.benchmarks.measuring import median, report, whole_process
from tests.benchmarks.quality_sources import vi_of
from tests.benchmarks.speed import Bench
from tests.helpers import read, succeeds

CASES = ("peers", "calibration", "nuclei", "speed", "classes")
BENDS = ("squared", "flattened", "in 16 levels")


def timed(*arguments):
    return whole_process("-m", "mws_cli", *arguments, "--quiet", "--overwrite", "--threads", 2)


def automatic(source, *flags):
    """The labels of the command, and its report. The file has no metadata but the offsets."""
    attributes = {"offsets": source.offsets} if source.offsets else {}
    zarr.create_array("in.zarr", data=source.values, attributes=attributes, overwrite=True)
    flags = ("--auto", "--overwrite", "--report", "-", *flags)
    found = json.loads(succeeds("segment", "in.zarr", "out.zarr", *flags).out)
    return read("out.zarr"), found


def our_best(source, chosen):
    """The least VI over a grid of fragments, each at every threshold. in.zarr holds the source."""
    options = Options.among(chosen)
    level, ndim = options.boundary_level or 0.8, source.truth.ndim
    by_distance = partial(dict, fragment_method="distance", bias=None)
    spacings = dict.fromkeys([options.spacing or (0, 1, 1), (0, 1, 1)][: 1 + (ndim == 3)])
    changes = [{}, *(by_distance(boundary_level=level, spacing=other) for other in spacings)]
    for shifted in (level - 0.1, (level + 1) / 2):
        changes.append(by_distance(boundary_level=shifted, spacing=next(iter(spacings))))
    if source.offsets:
        changes += [{"fragment_method": "mutex", "bias": (bias,)} for bias in (-0.6, -0.9)]
    best = np.inf
    with open_inputs(Request("in.zarr", options=replace(options, agglomerate=0.5))) as inputs:
        values = inputs.affinities.read()
        for parameters in dict.fromkeys(replace(inputs.parameters, **one) for one in changes):
            with Grid(inputs.shape, values.dtype, parameters) as grid, Run(2) as run:
                grid.load_array(values, 2)
                tidy(grid, segments := watershed(grid, None, run), parameters, run)
                contacts, unit = contacts_of(grid, segments, 2), grid.affinity_unit
            tables, seed = source.overlaps(segments.labels), seed_table(segments)
            for threshold in np.arange(1, 51) / 50:
                roots = mean_linkage(seed, contacts.copy(), unit, threshold).roots
                best = min(best, vi_of([relabelled(table, roots) for table in tables]))
    return best


def scored(source):
    """The VI of `--auto`, marked if it warned, and that of our best flags."""
    labels, found = automatic(source)
    vi = source.vi(labels)
    return (
        f"{vi:.2f}{'!' * bool(found['warnings'])}",
        f"{min(vi, our_best(source, found['parameters'])):.2f}",
    )


def peers(sources):
    rows = []
    for source in sources:
        is_long = source.offsets and len(source.offsets) > 3
        plain = f"{source.vi(segment(source.values, source.offsets)):.2f}" if is_long else ""
        halves = ",".join(str(-(-size // 2)) for size in source.truth.shape)
        in_blocks = source.vi(automatic(source, "--block-shape", halves)[0])
        theirs = quality_peers.best_of_waterz(source), quality_peers.best_of_elf(source)
        rows.append(
            (source.name, *scored(source), *(f"{x:.2f}" for x in (in_blocks, *theirs)), plain)
        )
    header = ("", "--auto", "our best", "--auto, 8 blocks", "waterz", "elf", "no flags")
    report("VI in bits; ! marks a warning", header, rows)


def calibration(sources):
    rows = [(s.name, *(" / ".join(scored(s.bent(how))) for how in BENDS)) for s in sources]
    report("VI of --auto / of our best flags", ("", *BENDS), rows)


def nuclei(source):
    from scipy.ndimage import gaussian_filter

    short = replace(source, name="2 channels", values=source.values[:2], offsets=source.offsets[:2])
    blurred = gaussian_filter((source.truth > 0).astype("f4"), 1.5)
    foreground = replace(source, name="the true foreground, blurred", values=blurred, offsets=None)
    bent = [replace(source.bent(how), name=how) for how in BENDS]
    rows = []
    for one in (source, short, *bent, foreground):
        labels, _ = automatic(one)
        f1, zero = (
            all_scores(one.overlaps(labels))["f1_score"],
            np.mean(labels[one.truth == 0] == 0),
        )
        rows.append((one.name, f"{f1:.2f}", f"{zero:.3f}"))
    report("Nuclei with --auto", ("", "F1", "background that is 0"), rows)


def speed(boundaries, isbi):
    """Whole processes on 2 threads. The map is mirrored to 16 M voxels."""
    np.save("map.npy", large := np.pad(boundaries, ((0, 50), (0, 300), (0, 200)), "symmetric"))
    ours = median([timed("segment", "map.npy", "l.npy", "--auto") for _ in range(3)])
    theirs = whole_process(quality_peers.__file__, "map.npy", "e.npy", 2)
    rows = [
        (name, f"{run['seconds']:.2f}", f"{run['peak'] / large.size:.1f}")
        for name, run in (("mws --auto", ours), ("elf", theirs))
    ]
    report(f"A map of {large.size:,} voxels", ("", "seconds", "bytes a voxel"), rows)
    print(f"mws is {theirs['seconds'] / ours['seconds']:.1f}× as fast.")

    command = ("segment", isbi, "l.zarr")
    flags = json.loads(succeeds(*command, "--auto", "--report", "-").out)["chosen"]
    runs = [(timed(*command, "--auto"), timed(*command, *flags)) for _ in range(5)]
    ratio = np.median([found["seconds"] / given["seconds"] for found, given in runs])
    print(f"\nOn the ISBI affinities, --auto takes {ratio:.2f}× the time of {' '.join(flags)}.")


def classes(affinities):
    """The scores are a softmax of smooth noise."""
    from scipy.ndimage import gaussian_filter

    noise = np.random.default_rng(0).standard_normal((3, *affinities.shape[1:]), "f4")
    smooth = gaussian_filter(noise, (0, 1, 12, 12))
    odds = np.exp(smooth / smooth.std())
    np.save("classes.npy", odds / odds.sum(axis=0))
    settings = {"offsets": preset("isbi"), "attractive": 3, "strides": [1, 2, 2]}
    settings |= {"values": "affinity", "classes": str(Path("classes.npy").resolve())}
    bench = Bench(Path.cwd(), settings, 2, 3)
    with contextlib.chdir(Path(__file__).parents[2]):
        bench.libraries("Three classes", affinities)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("isbi", type=Path, help="affinities of the ISBI volume, with offsets")
    parser.add_argument("vnc", type=Path, help="the same network's affinities of the VNC volume")
    parser.add_argument("shared", type=Path, help="has isbi2012/, vnc/, truth3d/ and nuclei/")
    parser.add_argument("--networks", type=Path, help="a folder to keep the trained networks in")
    parser.add_argument("--cases", default=",".join(CASES), help="default: %(default)s")
    parser.add_argument("--only", default="", help="the sources whose names contain this")
    arguments = parser.parse_args()
    isbi, vnc, shared = (
        path.resolve() for path in (arguments.isbi, arguments.vnc, arguments.shared)
    )
    networks = arguments.networks and arguments.networks.resolve()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        networks = networks or Path(folder)

        def sources():
            every = quality_sources.dense(shared, isbi, vnc, networks)
            return (source for source in every if arguments.only in source.name)

        cases = {
            "peers": lambda: peers(sources()),
            "calibration": lambda: calibration(sources()),
            "nuclei": lambda: nuclei(quality_sources.nuclei(shared, networks)),
            "speed": lambda: speed(read(shared / "truth3d/fib-map.tif"), isbi),
            "classes": lambda: classes(read(isbi)),
        }
        for case in arguments.cases.split(","):
            cases[case]()


if __name__ == "__main__":
    main()
