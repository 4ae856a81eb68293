"""Step 1: segment a block with its halo, and settle what does not reach its faces.

Why this loses nothing where the halo is wide enough: merging parts of one final segment early,
or taking a whole final segment out of the graph, changes no other decision of the algorithm.
"""

import time
from dataclasses import replace

import numpy as np

from mws_cli.blocks.ledger import Ledger
from mws_cli.blocks.plan import Plan
from mws_cli.blocks.steps.agreement import agreement_grid
from mws_cli.blocks.steps.anchored import join_small, processing_order
from mws_cli.blocks.steps.outgoing import outgoing_edges
from mws_cli.blocks.steps.records import Fragments, face_name, pack
from mws_cli.blocks.tiling import Shape, face, reach, shell
from mws_cli.core.grid import Grid
from mws_cli.core.ids import compact, look_up, run_starts
from mws_cli.core.linkage import is_weak
from mws_cli.core.native import Run
from mws_cli.core.stages import watershed
from mws_cli.inputs.arrays import Inputs
from mws_cli.volumes import Box, whole
from mws_cli.volumes.boxes import within


def find_fragments(plan: Plan, index: int, threads: int) -> float:
    """Run one task, and return the seconds that it spent on reading."""
    start, ledger = time.perf_counter(), Ledger(plan, "fragments")
    core = plan.tiling.box(index)
    outer = plan.tiling.grown(core, plan.halo)
    with plan.inputs(agglomerate=None) as inputs:
        keep = inputs.read_mask(core)
        if keep is not None and not keep.any():
            seeds = inputs.read_seeds(core)
            largest = np.uint64(0 if seeds is None else seeds.max())
            ledger.commit(index, **vars(Fragments.none()), largest_seed=largest)
            return time.perf_counter() - start
        keep, seeds = inputs.read_mask(outer), inputs.read_seeds(outer)
        largest = np.uint64(0 if seeds is None else seeds.max())
        with inputs.load(outer, threads, mask=keep) as grid, inputs.naming():
            reading = time.perf_counter() - start
            block = _Block(plan, inputs, grid, core, outer, threads)
            volume, fragments, more = block.segment(seeds)
            more |= outgoing_edges(plan, grid, outer, core, fragments, volume, block.agreement)
        spans = reach(inputs.parameters, plan.shape)
    nodes = fragments.nodes
    faces = {
        face_name(axis, high): pack(nodes[volume[face(whole(volume.shape), axis, high, depth)]])
        for axis, high in plan.tiling.inner_faces(core)
        if (depth := spans[axis])
    }
    ledger.commit(
        index, **vars(fragments), **faces, **more, volume=pack(volume), largest_seed=largest
    )
    return reading


class _Block:
    """A loaded block with its halo. `inner` is the block proper, in the grid's coordinates."""

    def __init__(
        self, plan: Plan, inputs: Inputs, grid: Grid, core: Box, outer: Box, threads: int
    ) -> None:
        self.plan, self.grid, self.threads = plan, grid, threads
        self.agreement: Grid | None = None
        self.inner, self.outer = within(core, outer), within(outer, outer)
        spans = reach(inputs.parameters, plan.shape)
        self.window_rim = [
            face(self.outer, axis, high, spans[axis])
            for axis, high in plan.tiling.inner_faces(outer)
            if spans[axis]
        ]
        self.rim = [
            face(within(core, core), axis, high, depth)
            for axis, high in plan.tiling.inner_faces(core)
            if (depth := _rim_depth(plan, inputs)[axis])
        ]

    def segment(
        self, seeds: np.ndarray | None
    ) -> tuple[np.ndarray, Fragments, dict[str, np.ndarray]]:
        """The block's voxels as fragment numbers, the fragments, and more arrays to store."""
        is_fenced = self.plan.is_exact and seeds is not None and bool(self.window_rim)
        with Run(self.threads) as run:
            labels = watershed(self.grid, self._with_rim(seeds) if is_fenced else seeds, run).labels
        if self.grid.parameters.by_distance:
            self.agreement = agreement_grid(labels, self.grid.parameters)
        pieces, count = self.grid.split(labels, self.inner, self.threads)
        first, size = _firsts_and_sizes(pieces, count)
        label = labels[self.inner][np.unravel_index(first, pieces.shape)]
        label[0] = 0

        on_rim = _occurring([pieces[box] for box in self.rim], count)
        leaves = _occurring([labels[box] for box in shell(self.outer, self.inner)], labels.max())
        leaves[label[on_rim]] = True
        leaves[1:] |= is_fenced  # What the rim's seeds held apart may yet join.
        del labels

        # A piece on the rim stands alone, as what joins it to others may lie in the halo. Other
        # pieces hang together by a seed or a long attractive edge, and stay with the largest.
        leaders = np.where(on_rim, np.arange(count + 1), _largest_piece(label, size))
        leaders, fragment = np.unique(leaders, return_inverse=True)
        volume = look_up(fragment.astype(np.uint32), pieces, pieces)
        seed = np.zeros(len(leaders), np.uint64)
        if seeds is not None:
            seeded = (seeds[self.inner] != 0) & (volume != 0)
            seed[volume[seeded]] = seeds[self.inner][seeded]
        fragments = Fragments(
            first=_least(first, fragment, len(leaders)),
            size=np.bincount(fragment, size).astype(np.uint32),
            seed=seed,
            host=np.arange(len(leaders), dtype=np.uint32),
            is_open=leaves[label[leaders]],
        )
        if (threshold := self.plan.request.options.min_affinity) is None:
            return volume, self._without_small(volume, fragments), {}
        means = self.grid.segment_means(
            self._in_grid(volume), len(leaders) - 1, self.inner, self.threads
        )
        is_background = (
            is_weak(means, self.grid.affinity_unit, threshold) & (seed == 0) & ~fragments.is_open
        )
        fragments = self._without_small(
            volume, replace(fragments, host=fragments.host * ~is_background)
        )
        return (
            volume,
            fragments,
            {"means": means[fragments.is_open], "unit": np.array(self.grid.affinity_unit)},
        )

    def _with_rim(self, seeds: np.ndarray | None) -> np.ndarray:
        """The seeds, and one more for each voxel that has edges beyond the halo.

        Without repulsion, a cluster with no seed joins along its strongest edge whatever lies
        outside. So every fragment is then part of a true segment, and the merge step is exact.
        """
        assert seeds is not None
        numbers, is_rim = compact(seeds)[2], np.zeros(seeds.shape, bool)
        for box in self.window_rim:
            is_rim[box] = seeds[box] == 0
        numbers[is_rim] = numbers.max() + 1 + np.arange(is_rim.sum())
        return numbers

    def _in_grid(self, volume: np.ndarray) -> np.ndarray:
        labels = np.zeros(self.grid.shape, np.uint32)
        labels[self.inner] = volume
        return labels

    def _without_small(self, volume: np.ndarray, fragments: Fragments) -> Fragments:
        """Apply `--min-size` to the settled fragments, whose sizes are final."""
        small = (fragments.size < self.plan.request.options.min_size) & (fragments.seed == 0)
        small[0] = False
        if not self.plan.absorbs_small:
            return replace(fragments, host=fragments.host * ~(small & ~fragments.is_open))
        edges = self.grid.strongest_edges(
            self._in_grid(fragments.host[volume]), self.inner, joining=True
        )
        order = processing_order(edges["priority"], edges["channel"], edges["voxel"])
        u, v = edges["u"][order], edges["v"][order]
        del edges, order
        is_open, is_kept = fragments.is_open.copy(), fragments.host != 0
        if self.plan.request.options.min_affinity is not None and is_open.any():
            is_open |= small & is_kept  # An open fragment may yet turn out to be background.
        host = join_small(is_open | ~small, [(u, v)]) * is_kept

        # Whatever an open fragment may yet have to join must be known to the merge step.
        undecided = small & is_open
        u, v = host[u], host[v]
        is_open[u[undecided[v]]] = is_open[v[undecided[u]]] = True
        first = _least(fragments.first, host, len(host))
        return replace(fragments, first=first, host=host, is_open=is_open)


def _rim_depth(plan: Plan, inputs: Inputs) -> Shape:
    """How deep in the block a segment can be, and yet continue outside without showing there."""
    parameters = inputs.parameters
    depth = reach(parameters, plan.shape, attractive_only=True)
    if not parameters.signed:
        return depth
    spans = reach(parameters, plan.shape)
    return tuple(max(d, s - h) for d, s, h in zip(depth, spans, plan.halo, strict=True))


def _firsts_and_sizes(pieces: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each piece starts, given that they count in order of first appearance; and its size."""
    flat = pieces.ravel()
    starts = run_starts(flat)
    first = np.searchsorted(np.maximum.accumulate(runs := flat[starts]), np.arange(count + 1))
    sizes = np.bincount(runs, np.diff(starts, append=flat.size), count + 1)
    return starts[first], sizes.astype(np.int64)


def _occurring(parts: list[np.ndarray], largest: int) -> np.ndarray:
    """For each ID up to `largest`, whether one of the parts holds it. Never for 0."""
    found = np.zeros(int(largest) + 1, bool)
    for part in parts:
        found[part] = True
    found[0] = False
    return found


def _largest_piece(label: np.ndarray, size: np.ndarray) -> np.ndarray:
    """For each piece, the largest piece with its label."""
    order = np.lexsort((-size, label))
    return order[np.searchsorted(label[order], label)]


def _least(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    least = np.full(count, np.iinfo(np.uint32).max, np.uint32)
    np.minimum.at(least, groups, values.astype(np.uint32))
    return least
