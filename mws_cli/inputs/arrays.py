"""A request's open affinities, mask and seeds, of which any box can be loaded."""

import math
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from mws_cli.core.grid import Grid
from mws_cli.core.native import OnProgress
from mws_cli.core.scratch import Scratch
from mws_cli.core.stages import Scores, Segmentation, agglomerate_fragments, segment_grid
from mws_cli.core.threshold import Curve
from mws_cli.errors import naming
from mws_cli.inputs.blobs import blobs, blobs_in
from mws_cli.inputs.maps import MapEdges
from mws_cli.inputs.masks import best_class, by_section, full_score, kept, seed_ids
from mws_cli.inputs.request import INPUTS, Request
from mws_cli.inputs.sections import Sections
from mws_cli.options.declarations import Parameters
from mws_cli.options.resolution import Resolved
from mws_cli.volumes import (
    Box,
    Geometry,
    Layout,
    View,
    Volume,
    for_each,
    parse_output,
    pieces,
    tiles,
    whole,
)
from mws_cli.volumes.boxes import extent, relative
from mws_cli.volumes.choices import shards_of
from mws_cli.volumes.formats.folders.pyramid import Level, image_levels
from mws_cli.volumes.paths import absolute_output
from mws_cli.volumes.pieces import PIECE_BYTES, grown

_BUFFER_BYTES = 512 << 20
_REQUESTS = 12  # Waiting for a server takes no CPU.


@dataclass(frozen=True)
class Inputs:
    """A request's open files, in c, z, y, x order, with `--channels` and `--roi` applied.

    Every box here is spatial and relative to the region of interest; None is all of it. A single
    section may have a 2D `shape` and yet 3D offsets. Otherwise shape, offsets and strides have
    the same number of axes.
    """

    request: Request
    resolved: Resolved
    affinities: View
    mask: View | None
    seeds: View | None
    fragments: View | None = None
    classes: View | None = None
    scratch: Scratch | None = None

    @property
    def parameters(self) -> Parameters:
        return self.resolved.parameters

    def with_options(self, **changes: Any) -> "Inputs":
        """The same arrays under other options, which must not change how they are read."""
        request = replace(self.request, options=replace(self.request.options, **changes))
        resolved = replace(self.resolved, parameters=replace(self.parameters, **changes))
        return replace(self, request=request, resolved=resolved)

    def choosing(self, choice: Mapping[str, Any]) -> "Inputs":
        """The inputs with options that were taken from the data, and so with none left open."""
        return replace(self, request=self.request.choosing(choice)).with_options(
            **choice, auto=False
        )

    def at_threshold(self, curve: Curve | None) -> "Inputs":
        return self.choosing({"agglomerate": curve.threshold}) if curve else self

    @property
    def file(self) -> Volume:
        """The affinities or the map, as stored."""
        source = self.affinities.source
        return source.view.source if isinstance(source, MapEdges) else source

    @property
    def shape(self) -> tuple[int, ...]:
        return self.resolved.shape

    @property
    def volumes(self) -> list[View]:
        """The open arrays. Each has a `name`, and a `path` on disk."""
        return [volume for name in INPUTS if (volume := getattr(self, name))]

    @cached_property
    def sections(self) -> Sections:
        """What `load` has seen of them."""
        return Sections(self.parameters)

    def sources(self) -> list[Path | str]:
        """Every file, folder and address whose change would change the labels."""
        others = (path for volume in self.volumes for path in volume.other_paths())
        return [*(v.name if v.location.host else v.path.absolute() for v in self.volumes), *others]

    def naming(self) -> AbstractContextManager[None]:
        """A block whose input errors name the affinities' file."""
        return naming(self.affinities.name if self.request.affinities else "")

    def frozen(self) -> Request:
        """The request with absolute paths and nothing left to infer, so reopening reads no data."""
        given = (name for name in INPUTS if getattr(self.request, name))
        paths: dict[str, Any] = {name: getattr(self, name).location.full_name for name in given}
        return replace(
            self.request,
            **paths,
            output=self.request.output and absolute_output(self.request.output),
            options=self.parameters,
        )

    def described(self) -> dict[str, Any]:
        """Everything that decides the labels, as JSON values, for reports and metadata."""
        frozen = self.frozen()
        return {**asdict(frozen.options), **{name: getattr(frozen, name) for name in INPUTS[1:]}}

    def image_level(self) -> Level | None:
        """The full resolution of the OME-Zarr image that the labels go into, if they do."""
        axes = "zyx"[-len(self.shape) :]
        output = self.request.output and parse_output(self.request.output)
        return next(iter(image_levels(output, axes)), None) if output else None

    @property
    def geometry(self) -> Geometry:
        """Labels inside an image of the volume's shape lie where that does."""
        own, image = self.affinities.geometry, self.image_level()
        if image and image.shape == self.resolved.arrangement.spatial_shape:
            return image.geometry.shifted(self.resolved.origin)
        if image and (image.shape == self.shape or not self.affinities.source.geometry.is_known):
            return image.geometry
        return own.in_units(image.geometry.units) if image else own

    def layout(
        self, dtype: Any, largest_id: int | None = None, chunks: tuple[int, ...] | None = None
    ) -> Layout:
        """The labels' shape, geometry and provenance."""
        record = {"input": self.frozen().affinities, "parameters": self.described()}
        return Layout(
            self.shape,
            dtype,
            geometry=self.geometry,
            record={**record, **self.request.record},
            chunks=chunks,
            levels=self.request.levels,
            largest_id=largest_id,
            shards=shards_of(self.request.shard_shape, self.shape),
        )

    def before_linkage(self) -> "Inputs":
        """These as the source of their fragments, which record where their merges end."""
        record = {**self.request.record, "linked_down_to": self.parameters.agglomerate}
        own = replace(self, request=replace(self.request, record=record))
        return own.with_options(agglomerate=None)

    def read_mask(self, box: Box | None = None, threads: int = 1) -> np.ndarray | None:
        """True for the voxels to segment, or None without a mask."""
        if self.mask is None:
            return None
        threshold = self.parameters.mask_threshold
        return self._gather(
            self.mask, box, np.dtype(bool), lambda part: kept(part, threshold), threads
        )

    def stored_ids(self, name: str, box: Box | None = None, threads: int = 1) -> np.ndarray:
        """The seeds or the fragments as their file has them, as non-negative integers."""
        view = getattr(self, name)
        what, dtype = f"The {name} in {view.name}", seed_ids(np.zeros(1, view.dtype)).dtype
        return self._gather(view, box, dtype, lambda part: seed_ids(part, what), threads)

    def read_seeds(self, box: Box | None = None, threads: int = 1) -> np.ndarray | None:
        """Non-negative integers, or None without seeds. All boxes agree on the IDs."""
        if self.seeds is None:
            return None
        if not self.parameters.split_seeds:
            return self.stored_ids("seeds", box, threads)
        if box is None:
            return self._blobs(box, threads)
        read = partial(self.stored_ids, "seeds", threads=threads)
        return blobs_in(box, self.shape, read, self.parameters.per_slice)

    def _blobs(self, box: Box | None, threads: int) -> np.ndarray:
        return blobs(self.stored_ids("seeds", box, threads), self.parameters.per_slice, threads)[0]

    def read_fragments(self, box: Box | None = None, threads: int = 1) -> np.ndarray:
        """Non-negative integers. All boxes agree on the IDs."""
        ids = self.stored_ids("fragments", box, threads)
        if self.parameters.fragments_per_slice and ids.ndim == 3:
            return by_section(ids, box[0].start if box else 0)
        return ids

    def read_scores(self, box: Box | None = None, threads: int = 1) -> Scores | None:
        """Each voxel's best class and its score, or None without classes."""
        if self.classes is None:
            return None
        view = self.classes.cropped((slice(0, self.classes.shape[0]), *(box or whole(self.shape))))
        best = Scores(np.empty(view.shape[1:], np.uint16), np.empty(view.shape[1:]))
        keep = self.read_mask(box, threads)

        def fill(piece: Box) -> None:
            scores = view.read((slice(None), *piece))
            best.classes[piece], best.scores[piece] = best_class(
                scores, None if keep is None else keep[piece], view.name
            )

        step = grown(
            view.chunks[1:], view.shape[1:], PIECE_BYTES // view.dtype.itemsize // view.shape[0]
        )
        for_each(fill, list(tiles(whole(view.shape[1:]), step, view.chunk_origin[1:])), threads)
        if view.dtype.kind == "u":
            full = np.float32(full_score(view.dtype, best.scores.max()))
            np.divide(best.scores, full, out=best.scores, dtype=np.float32)
        return best

    def segment(
        self,
        grid: Grid,
        box: Box | None = None,
        threads: int = 1,
        progress: OnProgress | None = None,
    ) -> Segmentation:
        """The labels of a box that is loaded into the grid."""
        is_split = self.seeds is not None and self.parameters.split_seeds
        seeds = self._blobs(box, threads) if is_split else self.read_seeds(box, threads)
        extras = bool(self.request.fragments_output), bool(self.request.merges)
        if self.fragments:
            fragments = self.read_fragments(box, threads)
            with self.naming():
                return agglomerate_fragments(grid, fragments, seeds, threads, extras[1])
        scores = self.read_scores(box, threads)
        with self.naming():
            return segment_grid(grid, seeds, threads, progress, scores, *extras)

    def sample(self, box: Box) -> tuple[np.ndarray, np.ndarray | None]:
        """The affinities and the mask in a box."""
        return self.affinities.read((slice(None), *box)), self.read_mask(box)

    @property
    def chunk_bytes(self) -> int:
        """What the smallest read of the affinities decodes."""
        source = self.file
        return math.prod(map(min, source.chunks, source.shape)) * source.dtype.itemsize

    def readers(self, threads: int) -> int:
        """How many threads may read at once, so that huge chunks do not fill the memory."""
        threads = max(threads, _REQUESTS) if self.affinities.location.host else threads
        return max(1, min(threads, _BUFFER_BYTES // max(self.chunk_bytes, PIECE_BYTES)))

    def holding(self, box: Box, threads: int) -> AbstractContextManager[None]:
        """A block in which a box of the affinities is read piece by piece."""
        if not isinstance(source := self.affinities.source, MapEdges):
            return nullcontext()
        in_file = relative(box, [-start for start in self.resolved.origin])
        return source.holding(in_file, self.readers(threads))

    def load(
        self,
        box: Box | None = None,
        threads: int = 1,
        progress: Callable[[float], None] | None = None,
        mask: np.ndarray | None = None,
    ) -> Grid:
        """Read a box, a few chunks at a time, into a new grid. The caller closes it.

        `mask` is `read_mask(box)`, if the caller has read it already. Fully masked chunks are
        not read.
        """
        box = box or whole(self.shape)
        keep = self.read_mask(box, threads) if mask is None else mask
        view = self.affinities.cropped((slice(0, self.affinities.shape[0]), *box))
        origin, sections = view.chunk_origin[1:], self.sections
        grid = Grid(extent(box), view.dtype, self.parameters, origin, keep, self.scratch)

        def load_piece(piece: Box) -> None:
            if keep is None or keep[piece[1:]].any():
                block = view.read(piece)
                sections.note(block, relative(piece, (0, *(-side.start for side in box))))
            else:
                block = np.zeros(extent(piece), view.dtype)
            grid.load(block, tuple(part.start for part in piece[1:]), piece[0].start)

        try:
            with self.holding(box, threads):
                for_each(load_piece, pieces(view), self.readers(threads), progress)
        except BaseException:
            grid.close()
            raise
        return grid

    def _gather(
        self,
        view: View,
        box: Box | None,
        dtype: np.dtype,
        convert: Callable[[np.ndarray], np.ndarray],
        threads: int,
    ) -> np.ndarray:
        view = view.cropped(box or whole(view.shape))
        array = (self.scratch.zeros if self.scratch else np.empty)(view.shape, dtype)

        def fill(piece: Box) -> None:
            array[piece] = convert(view.read(piece))

        for_each(fill, pieces(view), threads)
        return array
