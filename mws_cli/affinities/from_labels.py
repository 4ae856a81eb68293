"""Write the ideal affinities of a label volume, box by box."""

from functools import partial

from mws_cli.affinities.ideal import ideal_affinities, offsets_for, reach, stored_as
from mws_cli.options.offsets import parse_offsets
from mws_cli.progress import Progress, no_progress
from mws_cli.volumes import Box, Layout, check_output, create_volume, for_each, tiles, whole
from mws_cli.volumes.boxes import with_halo
from mws_cli.volumes.labels import open_labels, read_ids
from mws_cli.volumes.pieces import grown

BOX_EDGES = 16 << 20


def write_ideal(
    labels: str,
    output: str,
    offsets: str,
    *,
    ignore_label: int | None = None,
    dtype: str = "float32",
    overwrite: bool = False,
    zarr_format: int | None = None,
    threads: int = 1,
    progress: Progress = no_progress,
) -> Layout:
    """Write 1 on each edge within a label and 0 on the others, and return what was written."""
    with open_labels(labels) as view:
        steps = offsets_for(parse_offsets(offsets, view.ndim), view.ndim, view.name)
        target = check_output(output, overwrite, [view.name], "affinities", zarr_format)
        record = {"input": view.name, "ignore_label": ignore_label}
        shape = (len(steps), *view.shape)
        layout = Layout(shape, dtype, "affinities", view.geometry, steps, record)
        step = grown(layout.chunk_shape[1:], view.shape, BOX_EDGES // len(steps))

        def write(box: Box) -> None:
            outer, inner = with_halo(box, reach(steps, view.ndim), view.shape)
            ids = read_ids(view, outer)
            ignored = None if ignore_label is None else ids == ignore_label
            same = ideal_affinities(ids, steps, ignored)[0][:, *inner]
            writer.write((0, *(part.start for part in box)), stored_as(same, dtype))

        progress("write", 0.0)
        with create_volume(target, layout, threads) as writer:
            boxes = list(tiles(whole(view.shape), step))
            for_each(write, boxes, threads, partial(progress, "write"))
    return layout
