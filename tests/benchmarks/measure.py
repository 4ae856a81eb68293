"""`mws_cli.measure` against scikit-image's `regionprops_table` and cc3d's `statistics`.

All get the labels in memory, and give sizes, boxes and centroids; cc3d has no intensities. The
values must equal scikit-image's. Then the commands run from file to file, for their memory.
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import cc3d
import numpy as np

from mws_cli import measure, segment
from mws_cli.example.imaging import make_example
from mws_cli.scheduling.cpus import granted_cpus
from mws_cli.text.wording import format_bytes, shown
from mws_cli.volumes import Layout, create_volume, parse_output
from mws_cli.volumes.labels import open_labels
from tests.benchmarks.measuring import report, whole_process
from tests.labels.oracle import assert_alike, of_skimage, regionprops

COPIES = (1, 32)


def synthetic():
    """The example's segments, side by side with IDs of their own, and one in eight of them."""
    example = make_example()
    tile = segment(example.affinities, example.offsets, strides=(1, 2, 2), min_size=20)
    side = round((2**24 / tile.size) ** 0.5)
    shifts = np.arange(side**2, dtype=np.uint32).reshape(side, side) * tile.max()
    dense = np.block([[tile + shift for shift in row] for row in shifts])
    return {"dense": dense, "sparse": dense * (dense % 8 == 0)}


def seconds(call, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return np.median(times)


def compare(name, labels):
    image = np.random.default_rng(0).integers(0, 256, labels.shape, np.uint8)
    assert_alike(found := measure(labels, image), of_skimage(labels, image))
    calls = {
        f"mws, threads={n}": partial(measure, threads=n) for n in sorted({1, granted_cpus()})
    } | {"scikit-image": regionprops}
    times = {
        name: [seconds(partial(call, labels, *more)) for more in ((), (image,))]
        for name, call in calls.items()
    }
    times["cc3d"] = [seconds(partial(cc3d.statistics, labels, no_slice_conversion=True))]
    rows = []
    for contender, own in times.items():
        pairs = zip(own, times["scikit-image"], strict=False)
        cells = [text for s, base in pairs for text in (f"{s:.3f}", f"{base / s:.1f}×")]
        rows.append((contender, *cells, "", "")[:5])
    title = f"{name}: {shown(labels.shape)}, {len(found['id']):,} objects, values equal"
    report(title, ("", "seconds", "speed", "with an image", "speed"), rows)


def from_files(labels, folder):
    """Copies of the labels, stacked in z, have more voxels but no more objects."""
    stack, rows = labels.reshape((-1, *labels.shape[-2:])), []
    ids = np.unique(labels[labels != 0])
    merges = np.stack([ids[:-1], ids[1:], np.ones_like(ids[1:])], axis=1)[::2]
    np.savetxt(folder / "merges.csv", merges, "%d", ",")
    for copies in COPIES:
        path, shape = folder / f"{copies}.zarr", (copies * len(stack), *stack.shape[1:])
        layout = Layout(shape, stack.dtype)
        with create_volume(parse_output(path), layout) as writer:
            for z in range(0, shape[0], depth := layout.chunk_shape[0]):
                writer.write((z, 0, 0), stack[np.arange(z, min(z + depth, shape[0])) % len(stack)])
        for command, *paths in (("measure", "t.csv"), ("relabel", "merges.csv", "out.zarr")):
            arguments = (command, path, *(folder / name for name in paths))
            run = whole_process("-m", "mws_cli", *arguments, "--quiet", "--overwrite")
            size, peak = map(format_bytes, (copies * labels.nbytes, run["peak"]))
            rows.append((f"mws {command}", size, f"{run['seconds']:.2f}", peak))
    report("From Zarr, start-up included", ("", "labels", "seconds", "peak memory"), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("labels", nargs="*", help="default: made from the synthetic example")
    volumes = {}
    for path in parser.parse_args().labels:
        with open_labels(path) as view:
            volumes[path] = np.array(view.read())
    volumes = volumes or synthetic()
    for name, labels in volumes.items():
        compare(name, labels)
    with tempfile.TemporaryDirectory() as folder:
        from_files(next(iter(volumes.values())), Path(folder))


if __name__ == "__main__":
    main()
