"""waterz, and elf's distance watershed with a multicut, each at its best settings on the truth.

As a script, it is what a user of elf writes to segment a boundary map: MAP.npy LABELS.npy THREADS.
"""

import contextlib
import io
import os
import sys
from itertools import product

import numpy as np


def elf_fragments(boundaries, threshold, by_section, threads=2):
    from elf.segmentation import watershed

    settings = {"threshold": threshold, "sigma_seeds": 2.0}
    if by_section:
        return watershed.stacked_watershed(boundaries, n_threads=threads, **settings)[0]
    return watershed.distance_transform_watershed(boundaries, **settings)[0]


def elf_labels(boundaries, fragments, betas, threads=2):
    """For each bias, a label for each fragment."""
    from elf.segmentation import features, multicut

    graph = features.compute_rag(fragments, n_threads=threads)
    means, sizes = features.compute_boundary_mean_and_length(
        graph, fragments, boundaries, threads
    ).T
    for beta in betas:
        costs = multicut.compute_edge_costs(means, edge_sizes=sizes, beta=beta)
        yield multicut.multicut_kernighan_lin(graph, costs)


def _inside(source):
    """The three one-step affinities. An edge of a map is the lesser of its ends."""
    if source.offsets is not None:
        return np.ascontiguousarray(source.values[:3])
    inside = source.values if source.is_interior else 1 - source.values
    return np.array([np.minimum(inside, np.roll(inside, 1, axis)) for axis in range(3)])


def best_of_elf(source):
    from mws_cli.evaluation.scores import relabelled
    from tests.benchmarks.quality_sources import vi_of

    boundaries = 1 - source.values if source.is_interior else source.values
    if source.offsets is not None:
        boundaries = boundaries[1 if source.by_section else 0 : 3].mean(axis=0)
    found = []
    for threshold, by_section in product((0.25, 0.5), {True, source.by_section}):
        fragments = elf_fragments(boundaries, threshold, by_section)
        tables = source.overlaps(fragments + 1)
        for labels in elf_labels(boundaries, fragments, np.linspace(0.1, 0.9, 17)):
            roots = np.insert(labels.astype(np.int64) + 1, 0, 0)
            found.append(vi_of([relabelled(table, roots) for table in tables]))
    return min(found)


def best_of_waterz(source):
    """With its own fragments. The best thresholds also get our size filter."""
    import waterz

    from mws_cli.core.grid import Segments
    from mws_cli.core.ids import compact
    from mws_cli.core.native import Run
    from mws_cli.options.declarations import Parameters
    from tests.core.grids import NEAREST, load

    affinities, found = _inside(source), []
    with _silenced():
        for labels in waterz.agglomerate(affinities, (np.arange(1, 20) / 20).tolist()):
            found.append((source.vi(labels + 1), compact(labels + 1)[2]))
    found.sort(key=lambda one: one[0])
    with load(affinities, Parameters(offsets=NEAREST, bias=(-0.5,))) as grid, Run(2) as run:
        for _, labels in found[:5]:
            grid.remove_small(
                Segments(labels, np.zeros(0, "u8"), int(labels.max())), 50, False, run
            )
            found.append((source.vi(labels), labels))
    return min(vi for vi, _ in found)


@contextlib.contextmanager
def _silenced():
    """waterz reports its progress on standard output, from C++."""
    sys.stdout.flush()
    kept, null = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(null, 1)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept), os.close(null)


if __name__ == "__main__":
    values, count = np.load(sys.argv[1]), int(sys.argv[3])
    pieces = elf_fragments(values, 0.5, False, count)
    np.save(sys.argv[2], next(elf_labels(values, pieces, [0.5], count)).astype("u4")[pieces])
