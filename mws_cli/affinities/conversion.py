"""Write the affinities of labels or of a boundary map, box by box."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from mws_cli.affinities.boundary_map import map_affinities, map_scale, open_map, read_map
from mws_cli.affinities.ideal import ideal_affinities, offsets_for, reach, stored_as
from mws_cli.errors import InputError
from mws_cli.options.offsets import parse_offsets
from mws_cli.progress import Progress, Tell, no_progress, tell_nobody
from mws_cli.volumes import Box, Layout, check_output, create_volume, for_each, tiles, whole
from mws_cli.volumes.boxes import corner, with_halo
from mws_cli.volumes.labels import open_labels, read_ids
from mws_cli.volumes.pieces import grown

BOX_EDGES = 16 << 20


@dataclass(frozen=True)
class Conversion:
    """What to write. `channels` and `axes` are for a map, and `ignore_label` for labels."""

    source: str
    output: str
    offsets: str
    from_map: bool = False
    channels: str | None = None
    axes: str | None = None
    ignore_label: int | None = None
    dtype: str = "float32"
    overwrite: bool = False
    zarr_format: int | None = None


def convert(
    job: Conversion, threads: int = 1, progress: Progress = no_progress, say: Tell = tell_nobody
) -> Layout:
    """Return what was written."""
    if job.from_map and job.ignore_label is not None:
        raise InputError("--ignore-label applies to labels, not to a boundary map.")
    if not job.from_map and (job.channels, job.axes) != (None, None):
        raise InputError("--channels and --axes apply to a map. Add --from boundary-map.")
    with (
        open_map(job.source, job.channels, job.axes)
        if job.from_map
        else open_labels(job.source) as view
    ):
        shape = view.shape[str(view.axes).count("c") :]
        steps = offsets_for(parse_offsets(job.offsets, len(shape)), len(shape), view.name)
        target = check_output(job.output, job.overwrite, [view.name], "affinities", job.zarr_format)
        scale = map_scale(view, say) if job.from_map else 1
        record: dict[str, Any] = {"input": view.name, "ignore_label": job.ignore_label}
        record["from"] = "boundary-map" if job.from_map else "labels"
        layout = Layout((len(steps), *shape), job.dtype, "affinities", view.geometry, steps, record)
        step = grown(layout.chunk_shape[1:], shape, BOX_EDGES // len(steps))

        def write(box: Box) -> None:
            outer, inner = with_halo(box, reach(steps, len(shape)), shape)
            if job.from_map:
                values = map_affinities(read_map(view, outer, scale), steps)
            else:
                ids = read_ids(view, outer)
                ignored = None if job.ignore_label is None else ids == job.ignore_label
                values = ideal_affinities(ids, steps, ignored)[0]
            writer.write((0, *corner(box)), stored_as(values[:, *inner], job.dtype))

        progress("write", 0.0)
        with create_volume(target, layout, threads) as writer:
            for_each(write, list(tiles(whole(shape), step)), threads, partial(progress, "write"))
    return layout
