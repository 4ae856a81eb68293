"""Run one of the paper's comparison methods, section by section, on the in-plane channels."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mws_cli.baselines.methods import Baseline, Method
from mws_cli.diagnosis.reading.conventions import check_values
from mws_cli.errors import InputError, import_extra
from mws_cli.inputs.alignment import open_inputs
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import Parameters
from mws_cli.options.offsets import Offsets
from mws_cli.segmentation.destinations import check_destinations
from mws_cli.volumes import Layout, Output, View, create_volume, for_each, tiles, whole
from mws_cli.volumes.boxes import edge_ends

SLAB_BYTES = 512 << 20


class Channels(NamedTuple):
    """Some channels of a section (C, Y, X) as affinities from 0 to 1, and their y, x offsets."""

    affinities: np.ndarray
    offsets: Offsets


def run_baseline(
    baseline: Baseline, request: Request, threads: int, progress: Callable[[float], None]
) -> int:
    """Segment a file, and return the number of segments."""
    with open_inputs(request) as inputs:
        check_baseline(baseline, inputs.parameters)
        output = check_destinations(inputs)
        check_values(inputs)
        progress(0.0)
        sections = segment_sections(
            baseline, inputs.affinities, inputs.parameters, threads, progress
        )
        with inputs.naming():
            return write_sections(output, inputs.layout("uint32"), sections, threads)


def check_baseline(baseline: Baseline, parameters: Parameters) -> None:
    """Refuse to start without the libraries, or without the channels that the method needs."""
    for module in ("scipy", "skimage", "bioimage_cpp"):
        import_extra(module, "baselines", "mws baseline")
    if not _in_plane(parameters, attractive=True):
        raise InputError("No attractive channel lies in the plane. Check --offsets and --channels.")
    if baseline.method.long_range and not _in_plane(parameters, attractive=False):
        raise InputError(
            f"{baseline.method} needs long-range channels in the plane, and there are none. "
            "Use mc-local."
        )


def segment_section(
    baseline: Baseline, section: np.ndarray, parameters: Parameters, corner: Sequence[int] = (0, 0)
) -> np.ndarray:
    """Labels from 1 for (C, Y, X), as stored. Strides count from the file's origin: `corner`."""
    from mws_cli.baselines import multicuts, watersheds

    method, shape = baseline.method, section.shape[1:]
    threshold, sigma = baseline.threshold or 0.0, baseline.sigma or 0.0
    local = _channels(section, parameters, attractive=True)
    if method == Method.thresh:
        return watersheds.thresh(boundary_map(local), threshold)
    if method == Method.ws:
        return watersheds.ws(boundary_map(local), sigma)
    if method == Method.wsdt:
        return watersheds.wsdt(boundary_map(local), threshold, sigma)

    edges = [multicuts.grid_edges(*local, np.ones(shape, bool), threshold)]
    if method.long_range:
        far = _channels(section, parameters, attractive=False)
        edges.append(multicuts.grid_edges(*far, _lattice(shape, parameters, corner), threshold))
    solve = multicuts.solve_lifted_multicut if method == Method.lmc else multicuts.solve_multicut
    clusters = solve(shape[0] * shape[1], *edges)
    return np.unique(clusters, return_inverse=True)[1].reshape(shape) + 1


def boundary_map(local: Channels) -> np.ndarray:
    """For each pixel, the highest boundary probability among the edges that start there."""
    boundaries = np.zeros(local.affinities.shape[1:], np.float32)
    for channel, offset in zip(*local, strict=True):
        start = edge_ends(boundaries.shape, offset)[0]
        np.maximum(boundaries[start], 1 - channel[start], out=boundaries[start])
    return boundaries


def segment_sections(
    baseline: Baseline,
    affinities: View,
    parameters: Parameters,
    threads: int = 1,
    progress: Callable[[float], None] = lambda _: None,
) -> Iterator[np.ndarray]:
    """Each section's labels (Y, X) in turn, with IDs that are unique over the volume."""
    corner, used = affinities.chunk_origin[-2:], 0
    depth, done = affinities.shape[1] if affinities.ndim == 4 else 1, 0
    for slab in _slabs(affinities, threads):
        labels = np.empty((slab.shape[1], *slab.shape[2:]), np.uint64)

        def solve(z: int, slab: np.ndarray = slab, labels: np.ndarray = labels) -> None:
            labels[z] = segment_section(baseline, slab[:, z], parameters, corner)

        def report(share: float, done: int = done, count: int = len(labels)) -> None:
            progress((done + share * count) / depth)

        for_each(solve, range(len(labels)), threads, report)
        done += len(labels)
        for section in labels:
            yield section + used
            used += int(section.max())


def write_sections(
    output: Output, layout: Layout, sections: Iterable[np.ndarray], threads: int = 1
) -> int:
    """Write what `segment_sections` yields, and return the number of segments."""
    ndim = len(layout.shape)
    layout = replace(layout, chunks=tuple(map(min, (1, 1024, 1024)[-ndim:], layout.shape)))
    packed, largest = [], 0  # The metadata comes first in some formats, and holds the largest ID.
    for labels in sections:
        packed.append(zlib.compress(labels.astype(np.uint64).tobytes(), 1))
        largest = max(largest, int(labels.max()))
    with create_volume(output, replace(layout, largest_id=largest), threads) as writer:
        for z, data in enumerate(packed):
            labels = np.frombuffer(zlib.decompress(data), np.uint64).reshape(1, *layout.shape[-2:])
            writer.write((z, 0, 0)[-ndim:], labels if ndim == 3 else labels[0])
    return largest


def _slabs(affinities: View, threads: int) -> Iterator[np.ndarray]:
    """Runs of sections (C, Z, Y, X): one for each thread, or a chunk's worth if that fits."""
    if affinities.ndim == 3:
        yield affinities.read()[:, np.newaxis]
        return
    channels, depth, height, width = affinities.shape
    fitting = SLAB_BYTES // (channels * height * width * affinities.dtype.itemsize)
    step = max(threads, min(affinities.chunks[1], fitting))
    for (sections,) in tiles(whole([depth]), [step]):
        yield affinities.read((slice(None), sections))


def _in_plane(parameters: Parameters, attractive: bool) -> list[int]:
    roles = zip(parameters.offsets, parameters.attractive_channels, strict=True)
    return [c for c, (step, role) in enumerate(roles) if role == attractive and not any(step[:-2])]


def _channels(section: np.ndarray, parameters: Parameters, attractive: bool) -> Channels:
    picked = _in_plane(parameters, attractive)
    offsets = tuple(parameters.offsets[c][-2:] for c in picked)
    values = section[picked].astype(np.float32)
    if section.dtype.kind == "u":
        values /= np.iinfo(section.dtype).max
    for channel, offset in zip(values, offsets, strict=True):
        _check_range(channel[edge_ends(channel.shape, offset)[0]])
    inverted = parameters.values == "boundary" or (
        parameters.values == "priority" and not attractive
    )
    return Channels(1 - values if inverted else values, offsets)


def _check_range(values: np.ndarray) -> None:
    if values.size and not (values.min() >= 0 and values.max() <= 1):
        found = "NaN" if np.isnan(values).any() else f"{values.min():g} to {values.max():g}"
        raise InputError(
            f"The baselines need probabilities from 0 to 1, but a section holds {found}. Rescale "
            "the values, apply a sigmoid to logits, and replace any NaN."
        )


def _lattice(shape: Sequence[int], parameters: Parameters, corner: Sequence[int]) -> np.ndarray:
    step_y, step_x = (parameters.strides or (1, 1))[-2:]
    kept = np.zeros(shape, bool)
    kept[-corner[0] % step_y :: step_y, -corner[1] % step_x :: step_x] = True
    return kept
