"""Distance fragments: a watershed from the maxima of the distance to the boundaries."""

from typing import Any

import numpy as np

from mws_cli.core.grid import Grid, Segments
from mws_cli.core.grid_spec import in_3d
from mws_cli.core.ids import compact, place_seeds
from mws_cli.core.native import Run, ffi, lib, pointer
from mws_cli.options.declarations import Parameters

FARTHEST: int = lib.MWS_FARTHEST


def spacing_in_3d(parameters: Parameters) -> tuple[float, ...]:
    """Relative to the finest axis. Fragments follow no axis along which nothing attracts."""
    roles = zip(parameters.offsets, parameters.attractive_channels, strict=True)
    steps = [in_3d(offset, 0) for offset, attracts in roles if attracts]
    given = (0.0, *(parameters.spacing or (1.0,) * 3))[-3:]
    sides = [side * any(step[axis] for step in steps) for axis, side in enumerate(given)]
    sides[0] *= not parameters.per_slice
    finest = min(filter(None, sides), default=1)
    return tuple(side / finest for side in sides)


def _lattice(grid: Grid) -> dict[str, Any]:
    return {"shape": in_3d(grid.shape, 1), "spacing": spacing_in_3d(grid.parameters)}


def interior_of(grid: Grid, run: Run) -> np.ndarray:
    """For each voxel, the mean affinity of its attractive edges, from 0 to 255."""
    grid.check()
    interior = np.empty(grid.shape, np.uint8)
    arguments = ffi.new("mws_lattice *", _lattice(grid)), pointer(interior, "uint8_t")
    run.call(lib.mws_grid_interior, grid.plain_handle, run.handle, *arguments)
    return interior


def distance_fragments(grid: Grid, seeds: np.ndarray | None, run: Run) -> Segments:
    parameters = grid.parameters
    assert parameters.boundary_level is not None
    labels, count = grid.zeros(grid.shape, np.uint32), ffi.new("uint32_t *")
    spec = {
        "lattice": _lattice(grid),
        "boundary": _as_byte(parameters.boundary_level),
        "background": _as_byte(parameters.min_affinity or 0),
    }
    volumes = (pointer(array, "uint8_t") for array in (interior_of(grid, run), grid.mask))
    arguments = ffi.new("mws_distance_spec *", spec), *volumes, pointer(labels, "uint32_t"), count
    run.call(lib.mws_distance_fragments, run.handle, *arguments)
    segments = Segments(labels, np.zeros(0, np.uint64), int(count[0]))
    return segments if seeds is None else _seeded(grid, segments, seeds, run)


def _as_byte(level: float) -> int:
    return round(255 * min(max(level, 0), 1))


def _seeded(grid: Grid, segments: Segments, seeds: np.ndarray, run: Run) -> Segments:
    """A fragment with one seed becomes part of it. One with several is flooded from them."""
    labels, numbers = segments.labels, np.zeros(grid.shape, np.uint32)
    ids = place_seeds(seeds, grid.mask, numbers)
    is_seeded = numbers != 0
    met, own = labels[is_seeded], numbers[is_seeded]
    table = np.arange(segments.count + 1, dtype=np.uint32) + np.uint32(len(ids))
    table[met], table[0] = own, 0
    is_shared = np.zeros(len(table), bool)
    is_shared[met[table[met] != own]], is_shared[0] = True, False
    is_loose = is_shared[labels] & ~is_seeded
    labels = np.where(is_seeded, numbers, table[labels])
    labels[is_loose] = len(ids) + len(table) + np.arange(np.count_nonzero(is_loose))

    found, _, labels = compact(labels)
    is_free = found > len(ids)
    found[is_free] = len(ids) + 1 + np.arange(np.count_nonzero(is_free))
    segments = Segments(found.astype(np.uint32)[labels], ids, len(ids) + int(is_free.sum()))
    if is_loose.any():
        grid.remove_small(segments, 2, False, run)
    return segments
