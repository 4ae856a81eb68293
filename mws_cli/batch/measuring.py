"""A table of measures for each of a batch's outputs."""

from pathlib import Path
from typing import NamedTuple

from mws_cli.diagnosis.concerns import Concerns
from mws_cli.errors import InputError
from mws_cli.inputs.request import Request
from mws_cli.labels.measures import COLUMN_NAME
from mws_cli.labels.measuring import measure_sources
from mws_cli.progress import Tell
from mws_cli.segmentation.report import Report
from mws_cli.tables.files import SEPARATORS, holds_table, write_table
from mws_cli.volumes.images import Reading
from mws_cli.volumes.saving.claims import FileOutput
from mws_cli.volumes.series import at_time

_LONGEST_HEADER = 1 << 17


class Measuring(NamedTuple):
    """The paths of `--measure` and `--image`, or their patterns."""

    table: str
    image: str | None = None


def measure_output(request: Request, job: Measuring, line: Report, tell: Tell) -> Report:
    """Finished labels are measured again too, since a table cannot record what it was made from."""
    concerns, output = Concerns(request.strict, tell), FileOutput(Path(job.table))
    with at_time(request.options.time):
        columns = measure_sources(request.output, job.image, Reading(), concerns, request.threads)
    if not holds_table(output.path, columns):
        if output.path.exists() and not request.overwrite and not _is_outdated(request, job):
            raise InputError(
                f"{job.table} exists, and seems to have been edited or made from another image. "
                "Move it away to keep it, or add --overwrite to replace it."
            )
        write_table(output, columns)
    known = line["warnings"]
    warnings = known + [warning for warning in concerns.to_json() if warning not in known]
    return {**line, "table": job.table, "warnings": warnings}


def _is_outdated(request: Request, job: Measuring) -> bool:
    """Whether a table has only our columns, and the labels were written after it."""
    table = Path(job.table)
    with table.open(errors="replace") as text:
        names = text.readline(_LONGEST_HEADER).strip().split(SEPARATORS[table.suffix.lower()])
    is_ours = all(map(COLUMN_NAME.fullmatch, names))
    return is_ours and table.stat().st_mtime_ns <= Path(request.output).stat().st_mtime_ns
