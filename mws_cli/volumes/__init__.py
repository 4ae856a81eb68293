"""Open and write volumes: one module a format, behind one small interface.

Reading: `open_volume` gives an array as it is stored, and `open_spatial` gives labels, a mask or
an image in z, y, x order. Both are lazy, and `read(box)` may be called from many threads.

Writing: `check_output` vets a path before any work. `write_volume` then writes an array in
memory, `create_volume` writes box by box, and a `shared_array` is filled by many processes.
"""

from mws_cli.volumes.base import Volume
from mws_cli.volumes.boxes import Box, whole
from mws_cli.volumes.geometry import Geometry
from mws_cli.volumes.layout import Layout
from mws_cli.volumes.opening import open_spatial, open_volume
from mws_cli.volumes.paths import Output, parse_output
from mws_cli.volumes.pieces import for_each, pieces, tiles
from mws_cli.volumes.saving.job_array import JobArray
from mws_cli.volumes.saving.many_processes import SharedArray, shared_array
from mws_cli.volumes.saving.one_process import create_volume, write_volume
from mws_cli.volumes.saving.staging import write_file
from mws_cli.volumes.saving.vetting import check_output
from mws_cli.volumes.view import View

__all__ = [
    "Box",
    "Geometry",
    "JobArray",
    "Layout",
    "Output",
    "SharedArray",
    "View",
    "Volume",
    "check_output",
    "create_volume",
    "for_each",
    "open_spatial",
    "open_volume",
    "parse_output",
    "pieces",
    "shared_array",
    "tiles",
    "whole",
    "write_file",
    "write_volume",
]
