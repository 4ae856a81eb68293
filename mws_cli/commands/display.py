"""Output for people: a bar and tables on a terminal, plain lines in a log.

All of it goes to standard error unless asked otherwise. Text is never read as markup, and lines
are never wrapped, so paths and commands can be copied. Rich is imported only for a terminal.
"""

import json
import shlex
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from mws_cli.progress import Progress, Tell, no_progress, tell_nobody
from mws_cli.text.wording import counted, format_bytes

_DOING = {"read": "Reading", "segment": "Segmenting", "write": "Writing"}
_SECONDS_BETWEEN_LINES = 60


def say(text: str) -> None:
    """Print a line to standard error, above any progress bar."""
    print(text, file=sys.stderr, flush=True)


def sayer(quiet: bool) -> Tell:
    return tell_nobody if quiet else say


def teller(quiet: bool, about: str = "") -> Tell:
    """What prints a warning as soon as it is known."""
    return tell_nobody if quiet else lambda message: say(f"Warning: {about}{message}")


def show_remarks(notes: Sequence[str], warnings: Sequence[Mapping[str, str]]) -> None:
    """Print these beside a command's last line, where they cannot scroll out of sight."""
    for note in notes:
        say(f"Note: {note}")
    for warning in warnings:
        say(f"Warning: {warning['message']}")


def show_choice(flags: Sequence[str]) -> None:
    if flags:
        say(f"Chose: {shlex.join(flags)}")


def _console(stream: TextIO) -> Any:
    from rich.console import Console

    return Console(file=stream, markup=False, emoji=False, highlight=False, soft_wrap=True)


@contextmanager
def progress_display(quiet: bool = False) -> Iterator[Progress]:
    """Give a `progress(stage, fraction)`: a bar a stage, or a line a stage and a minute."""
    if quiet:
        yield no_progress
    elif sys.stderr.isatty():
        with _bars() as progress:
            yield progress
    else:
        yield _Lines()


def _title(stage: str) -> str:
    return _DOING.get(stage, stage[:1].upper() + stage[1:])


class _Lines:
    def __init__(self) -> None:
        self._stage, self._printed = "", 0.0

    def __call__(self, stage: str, fraction: float) -> None:
        now = time.monotonic()
        if stage != self._stage:
            say(f"{_title(stage)}...")
        elif now - self._printed >= _SECONDS_BETWEEN_LINES:
            say(f"{_title(stage)}... {fraction:.0%}")
        else:
            return
        self._stage, self._printed = stage, now


@contextmanager
def _bars() -> Iterator[Progress]:
    from rich import progress as rich

    bars = rich.Progress(
        rich.TextColumn("{task.description:<10}", markup=False),
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TimeElapsedColumn(),
        console=_console(sys.stderr),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    tasks: dict[str, Any] = {}

    def progress(stage: str, fraction: float) -> None:
        if stage not in tasks:
            for earlier in tasks.values():
                bars.update(earlier, completed=1)
            tasks[stage] = bars.add_task(_title(stage), total=1)
        bars.update(tasks[stage], completed=fraction)

    with bars:
        yield progress


def show_table(
    rows: Sequence[Sequence[object]],
    header: Sequence[str] | None = None,
    stream: TextIO | None = None,
) -> None:
    """Print a table, by default to standard error. Columns after the first align right."""
    stream = stream or sys.stderr
    cells = [[str(cell) for cell in row] for row in rows]
    if not stream.isatty():
        lines = [list(header), *cells] if header else cells
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        for first, *others in lines:
            aligned = map(str.rjust, others, widths[1:])
            print(first.ljust(widths[0]), *aligned, sep="  ", file=stream)
        return
    from rich import box
    from rich.table import Table

    table = Table(show_header=bool(header), box=box.ROUNDED)
    for index, title in enumerate(header or [""] * len(cells[0])):
        table.add_column(title, justify="right" if index else "left", overflow="fold")
    for row in cells:
        table.add_row(*row)
    _console(stream).print(table)


def show_report(report: Mapping[str, Any]) -> None:
    """Summarise a finished segmentation: timings, segments and peak memory."""

    times = [(stage, f"{seconds:.2f} s") for stage, seconds in report["seconds"].items()]
    peak = ("peak memory", format_bytes(report["peak_memory_bytes"]))
    if sys.stderr.isatty():
        counts = [(key, f"{report[key]:,}") for key in ("voxels", "edges", "segments")]
        show_table([(name.capitalize(), value) for name, value in (*times, *counts, peak)])
    else:
        say("Done: " + ", ".join(map(" ".join, (*times, peak))))
    show_choice(report["chosen"])
    show_remarks(report["notes"], report["warnings"])
    doubts = f", with {counted(len(report['warnings']), 'warning')}" * bool(report["warnings"])
    say(f"Wrote {counted(report['segments'], 'segment')} to {report['output']}{doubts}")


def write_json(path: str, value: Any) -> None:
    """Write JSON to a file, whole or not at all, or to standard output if the path is `-`."""
    text = json.dumps(value, indent=2)
    if path == "-":
        print(text, flush=True)
        return
    from mws_cli.volumes.saving.staging import write_file

    write_file(path, f"{text}\n".encode())
