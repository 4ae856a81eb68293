"""A blockwise job, frozen in its work folder as `plan.json`."""

import json
import re
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mws_cli.blocks import LEVEL, ROUND, SINGLE_TASKS, STEPS
from mws_cli.blocks.tiling import Shape, Tiling, output_chunks
from mws_cli.errors import InputError
from mws_cli.inputs.alignment import open_inputs
from mws_cli.inputs.arrays import Inputs
from mws_cli.inputs.request import Request, work_key
from mws_cli.text.limited import read_limited
from mws_cli.text.wording import brief
from mws_cli.version import __version__
from mws_cli.volumes import JobArray, parse_output, shared_array, write_file
from mws_cli.volumes.choices import USUAL_SHARDS, shards_of
from mws_cli.volumes.fingerprints import Fingerprint, digest, fingerprint

# Format 1 lacks `warnings`, `earlier`, `is_exact` and the request's `strict`. Format 2 lacks the
# options of maps and distance fragments, which options were given or chosen, and further outputs,
# shards and `level_tasks`.
FORMAT = 3
FILE_NAME = "plan.json"
MOST_BLOCKS = 100_000_000
MOST_SURVEYS = 64
_MANY_FILES = 30_000
_LARGEST_FILE = 64 << 20


@dataclass(frozen=True)
class Plan:
    """Everything that a task needs to know. It pickles.

    Attributes:
        job: a random name. Results lie in a folder of that name and the output carries it, so
            nothing that an earlier plan's tasks write, however late, is ever read.
        sources: the files and folders behind `fingerprint`.
        task_bytes: an estimate of one block task's peak memory.
        warnings: those from before the run, as in a report.
        earlier: what was at the output then, as in `Output`; `earlier_fragments` likewise.
        is_exact: nothing repels, so the labels are those of a whole run.
        level_tasks: the tasks of each lower resolution that has several. The rest are made last.
    """

    folder: Path
    job: str
    request: Request
    shape: Shape
    block_shape: Shape
    halo: Shape
    sources: tuple[str, ...]
    fingerprint: Fingerprint
    task_bytes: int
    warnings: tuple[dict[str, str], ...] = ()
    earlier: str | None = None
    is_exact: bool = False
    earlier_fragments: str | None = None
    level_tasks: Shape = ()

    @property
    def tiling(self) -> Tiling:
        return Tiling(self.shape, self.block_shape)

    @cached_property
    def write_tiling(self) -> Tiling:
        """The blocks, grown to whole shards, so that each file has one writer."""
        shards = shards_of(self.request.shard_shape, self.shape) or self.block_shape
        sides = zip(self.block_shape, shards, self.shape, strict=True)
        return Tiling(self.shape, tuple(min(-(-b // s) * s, size) for b, s, size in sides))

    @property
    def results(self) -> Path:
        return self.folder / f"job-{self.job}"

    @cached_property
    def output(self) -> JobArray:
        request = self.request
        output = parse_output(request.output, request.zarr_format, request.overwrite)
        return shared_array(replace(output, earlier=self.earlier), self.job)

    @cached_property
    def fragments_output(self) -> JobArray | None:
        if (path := self.request.fragments_output) is None:
            return None
        output = parse_output(path, self.request.zarr_format, self.request.overwrite)
        return shared_array(replace(output, earlier=self.earlier_fragments), self.job)

    @property
    def outputs(self) -> list[JobArray]:
        return [output for output in (self.output, self.fragments_output) if output]

    def attempts(self) -> list[str]:
        """For each output, a name that is new whenever it is created."""
        return [output.record().get("attempt", "none") for output in self.outputs]

    @property
    def absorbs_small(self) -> bool:
        return self.request.options.min_size > 1 and self.request.options.small == "merge"

    @property
    def steps(self) -> tuple[str, ...]:
        if self.request.options.agglomerate is None:
            return (*STEPS[:3], *self.writing)
        first = () if self.request.fragments else STEPS[:3]
        return (*first, "contacts", *self.linking, *self.writing)

    @property
    def writing(self) -> tuple[str, ...]:
        """The steps that fill the output, one for each level."""
        return ("write", *(f"{LEVEL}{n + 1}" for n in range(len(self.level_tasks))))

    @cached_property
    def rounds(self) -> dict[str, Tiling]:
        """The steps that link ever larger regions, the blocks first."""
        return {f"{ROUND}{n}": tiling for n, tiling in enumerate(self.tiling.coarsenings(), 1)}

    @property
    def linking(self) -> tuple[str, ...]:
        """The steps that earlier releases did as the one step `linkage`."""
        is_open = self.request.options.agglomerate == "auto"
        return ("census", *("survey", "threshold") * is_open, *self.rounds, "linkage")

    @property
    def notes(self) -> list[str]:
        approximate = "Blocks are approximate: the labels are close to a whole run's, not the same."
        notes = [approximate] * (
            len(self.tiling) > 1 and "fragments" in self.steps and not self.is_exact
        )
        shards = shards_of(self.request.shard_shape, self.shape)
        files = len(Tiling(self.shape, shards or output_chunks(self.tiling)))
        fewer = len(Tiling(self.shape, usual := USUAL_SHARDS[len(self.shape)]))
        if files > max(_MANY_FILES, 2 * fewer):
            notes.append(
                f"The output will have up to {files:,} files at full resolution. As Zarr with "
                f"--shard-shape {','.join(map(str, usual))} it has {fewer:,}."
            )
        return notes

    def all_warnings(self) -> list[dict[str, str]]:
        """Those of the plan, and once the output is complete, those about its labels."""
        return list(self.output.record().get("warnings", self.warnings))

    def task_count(self, step: str) -> int:
        if step in self.writing:
            return (len(self.write_tiling), *self.level_tasks)[self.writing.index(step)]
        if step == "survey":
            return min(len(self.tiling), MOST_SURVEYS)
        return 1 if step in SINGLE_TASKS else len(self.rounds.get(step, self.tiling))

    def key(self) -> str:
        """A digest of all that decides the output."""
        geometry = (self.shape, self.block_shape, self.halo)
        key = [work_key(self.request, self.fingerprint), self.request.output, geometry]
        further = [self.request.fragments_output, self.request.merges]
        return digest(key + further * any(further))

    def inputs(self, **changes: Any) -> AbstractContextManager[Inputs]:
        """The inputs, with the options changed that a step does not need."""
        return open_inputs(replace(self.request, options=replace(self.request.options, **changes)))

    def input_change(self) -> str | None:
        """What has become of the input, unless it is still as it was planned."""
        try:
            if fingerprint(self.sources) == self.fingerprint:
                return None
        except FileNotFoundError as error:
            return f"The input {error.filename} is gone. Put it back, or plan the job again."
        return (
            f"The input ({', '.join(self.sources)}) has changed since the job in {self.folder} "
            "was planned, so its work is stale. Run `mws blocks plan` again, with --overwrite."
        )

    def save(self) -> None:
        values = {"format": FORMAT, "version": __version__, **asdict(self), "key": self.key()}
        del values["folder"]
        self.results.mkdir(parents=True, exist_ok=True)
        write_file(self.folder / FILE_NAME, json.dumps(values, indent=1).encode())


def load_plan(folder: str | Path) -> Plan:
    file = Path(folder).expanduser().absolute() / FILE_NAME
    if not file.is_file():
        raise InputError(f"{folder} holds no plan. Make one with `mws blocks plan ... --work DIR`.")
    try:
        return _parse(file, json.loads(read_limited(file, _LARGEST_FILE, "a plan")))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(
            f"{file} is damaged, was edited, or is not a plan of mws ({brief(error)}). Plan the "
            f"job again in another work folder."
        ) from error


def _parse(file: Path, values: dict[str, Any]) -> Plan:
    if values["format"] > FORMAT:
        raise InputError(
            f"{file} was made by a newer mws ({values.get('version')}, plan format "
            f"{values['format']}). Upgrade mws-cli, or plan the job in another work folder."
        )
    plan = Plan(
        folder=file.parent,
        job=values["job"],
        request=Request.from_json(values["request"]),
        shape=tuple(values["shape"]),
        block_shape=tuple(values["block_shape"]),
        halo=tuple(values["halo"]),
        sources=tuple(values["sources"]),
        fingerprint=Fingerprint(**values["fingerprint"]),
        task_bytes=values["task_bytes"],
        warnings=tuple(values.get("warnings", ())),
        earlier=values.get("earlier"),
        is_exact=values.get("is_exact", False),
        earlier_fragments=values.get("earlier_fragments"),
        level_tasks=tuple(values.get("level_tasks", ())),
    )
    if plan.key() != values["key"] or not re.fullmatch("[0-9a-f]+", plan.job):
        raise ValueError("its checksum does not match")
    return plan
