"""A picture of a result: boundary evidence beside coloured labels, for a few sections."""

from collections.abc import Callable

import numpy as np

from mws_cli.core.threshold import Curve
from mws_cli.inputs.arrays import Inputs
from mws_cli.segmentation.lettering import lettering
from mws_cli.volumes import Box, write_file

_SECTIONS = 3
_LARGEST_PANEL = 1024
_SMALLEST_PANEL = 256
_NARROWEST_FRAME = 320  # Room for any caption.
_PLOT_HEIGHT = 160
_GAP = 8


def write_preview(
    path: str, inputs: Inputs, read_labels: Callable[[Box], np.ndarray], curve: Curve | None = None
) -> None:
    """Write a PNG with a row a section, or its centre if it is large, and then the curve."""
    import imagecodecs

    rows = []
    for box in _windows(inputs.shape):
        evidence = _evidence(inputs, box)
        labels = np.asarray(read_labels(box)).reshape(evidence.shape)
        grey = np.repeat((255 * evidence).astype(np.uint8)[..., np.newaxis], 3, axis=2)
        section = f"SECTION {inputs.resolved.origin[0] + box[0].start}" if len(box) == 3 else ""
        panels = {"BOUNDARIES": grey, "LABELS": _coloured(labels, evidence)}
        rows.append(np.hstack([_framed(panel, name, section) for name, panel in panels.items()]))
    if curve:
        plot = _plotted(curve, rows[0].shape[1] - 2 * _GAP)
        rows.append(_framed(plot, "MERGES BY SCORE", f"THRESHOLD {curve.threshold:.4g}".upper()))
    write_file(path, bytes(imagecodecs.png_encode(np.vstack(rows), level=3)))


def _windows(shape: tuple[int, ...]) -> list[Box]:
    starts = [max(0, (size - _LARGEST_PANEL) // 2) for size in shape[-2:]]
    plane = tuple(
        slice(a, min(n, a + _LARGEST_PANEL)) for a, n in zip(starts, shape[-2:], strict=True)
    )
    if len(shape) == 2:
        return [plane]
    sections = sorted({shape[0] * (2 * i + 1) // (2 * _SECTIONS) for i in range(_SECTIONS)})
    return [(slice(z, z + 1), *plane) for z in sections]


def _evidence(inputs: Inputs, box: Box) -> np.ndarray:
    """From 0 (boundary) to 1 (inside): the weakest of the shortest in-plane channels."""
    parameters, view = inputs.parameters, inputs.affinities
    lengths = [(any(o[:-2]), sum(map(abs, o))) for o in parameters.offsets]
    channels = [c for c, length in enumerate(lengths) if length == min(lengths)]
    block = view.read((slice(channels[0], channels[-1] + 1), *box))
    values: np.ndarray = block[[channel - channels[0] for channel in channels]].astype(np.float32)
    values = values.reshape(len(channels), *block.shape[-2:])
    if view.dtype.kind == "u":
        values /= np.iinfo(view.dtype).max
    if parameters.values == "boundary":
        values = 1 - values
    finite = np.nan_to_num(values, nan=1, posinf=1, neginf=0)
    if parameters.values == "signed":
        finite = 0.5 + finite / (2 * (np.percentile(np.abs(finite), 99) or 1))
    return finite.min(axis=0).clip(0, 1)


def _coloured(labels: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """A colour from a hash of each ID, shaded by the evidence. Label 0 is black."""
    mixed = labels.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    colours = (mixed[..., np.newaxis] >> np.array([40, 48, 56], np.uint64)).astype(np.uint8)
    shade = (0.6 + 0.4 * evidence) * (labels != 0)
    return ((55 + colours * np.float32(200 / 255)) * shade[..., np.newaxis]).astype(np.uint8)


def _plotted(curve: Curve, width: int) -> np.ndarray:
    """The curve over its own scale of scores: merges that were made in blue, the others in grey."""
    plot = np.full((_PLOT_HEIGHT + 3 * _GAP, width, 3), 255, np.uint8)
    along = np.linspace(0, len(curve.scores) - 1, width)
    scores, heights = (np.interp(along, range(len(y)), y) for y in (curve.scores, curve.heights))
    is_under = np.linspace(1, 0, _PLOT_HEIGHT)[:, np.newaxis] <= heights
    at = min(int(np.searchsorted(scores, curve.threshold)), width - 1)
    plot[:_PLOT_HEIGHT][is_under] = 170
    plot[:_PLOT_HEIGHT, at:][is_under[:, at:]] = (50, 110, 190)
    plot[:_PLOT_HEIGHT, max(at - 1, 0) : at + 2] = (220, 50, 40)
    for share in np.linspace(0, 1, 5):
        x = round(share * (width - 1))
        ink = lettering(f"{scores[x]:.2f}")
        left = round(x - share * (ink.shape[1] - 1))
        plot[_PLOT_HEIGHT : _PLOT_HEIGHT + _GAP // 2, x] = 40
        plot[-len(ink) :, left : left + ink.shape[1]][ink] = 40
    return plot


def _framed(panel: np.ndarray, caption: str, section: str) -> np.ndarray:
    """A panel on white, under its caption and its section's number in the input."""
    zoom = max(1, _SMALLEST_PANEL // max(panel.shape[:2]))
    panel = panel.repeat(zoom, axis=0).repeat(zoom, axis=1)
    ink = lettering(f"{caption}  {section}")
    top, width = len(ink) + 2 * _GAP, max(panel.shape[1], _NARROWEST_FRAME)
    frame = np.full((top + len(panel) + _GAP, width + 2 * _GAP, 3), 255, np.uint8)
    frame[_GAP : _GAP + len(ink), _GAP : _GAP + ink.shape[1]][ink] = 40
    frame[top:-_GAP, _GAP : _GAP + panel.shape[1]] = panel
    return frame
