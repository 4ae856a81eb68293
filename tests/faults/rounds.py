"""Rounds of seeded faults. Each must end with the undisturbed labels, and nothing left behind.

A round draws a kind of job, and whether it has earlier results to replace. Up to three waves of up
to four processes then run its tasks at once, some of them twice, and most with a fault. After each
wave, an output is absent, unfinished, the earlier one or right; and right if its run exited with 0.
Last, each task runs once more, undisturbed.
"""

import argparse
import contextlib
import functools
import json
import random
import shutil
import signal
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import zarr

from mws_cli import InputError
from mws_cli.blocks.plan import load_plan
from mws_cli.volumes.saving.turns import recover
from tests.faults.processes import Fault, at_once
from tests.helpers import OFFSETS, affinities_of, cells, read, succeeds

BLOCKS = ("--block-shape", "6,20,12")
LINKED = (*BLOCKS, "--bias=-0.8", "--agglomerate=auto")
EARLIER = ("--min-size", 99)
INPUTS = ("a.npy", "b.npy")
READING = ("--offsets", json.dumps(OFFSETS), "--threads", 1, "--quiet")
STATUSES = {0, 1, 2, 128 + signal.SIGTERM, -signal.SIGTERM, -signal.SIGKILL}


@dataclass
class Job:
    """`tasks` are commands, each with the outputs that its success vouches for.

    `flags` decide the labels, and `storing` only how they are stored.
    """

    outputs: dict
    tasks: list
    flags: tuple = ()
    kept: set = field(default_factory=set)
    storing: tuple = ()


def save_inputs():
    for seed, name in enumerate(INPUTS):
        np.save(name, affinities_of(cells(count=12, seed=seed), noise=0.7, seed=seed))


@functools.cache
def undisturbed(source, flags):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        save_inputs()
        succeeds("segment", source, "l.zarr", *READING, *flags)
        return read("l.zarr")


def _container(chance):
    """The name of an output, with a place for a word, in a container that other runs share."""
    version = chance.choice([2, 3])
    kind = chance.choice(["f.h5/{}", "g.zarr/deep/{}", "i.ome.zarr/labels/{}"])
    if "ome" in kind:
        np.save("truth.npy", cells())
        succeeds(
            "affinities",
            "truth.npy",
            "i.ome.zarr",
            "--offsets",
            "nearest",
            "--zarr-format",
            version,
        )
        Path("truth.npy").unlink()
    if ".zarr" in kind:
        zarr.consolidate_metadata(zarr.open_group(kind.split("/")[0], zarr_format=version).store)
    return kind


def segments(chance, flags=()):
    names = ["{}.zarr", "new/{}.ome.zarr", "g.n5/{}", "{}.precomputed"]
    names += [] if flags else ["{}.tif", "{}.npy.npy"]
    name = _container(chance) if chance.random() < 0.6 else chance.choice(names)
    name = "{}.zarr" if flags and ".h5" in name else name
    outputs = {name.format(source[0]): source for source in INPUTS}
    tasks = [
        (("segment", source, output, *READING, *flags, "--overwrite"), [output])
        for output, source in outputs.items()
    ]
    return Job(outputs, tasks, flags)


def batch(chance):
    flags = chance.choice([(), (), BLOCKS])
    kind = chance.choice(["zarr", "ome.zarr", "precomputed", *["tif"] * (not flags)])
    outputs = {f"out/{source[0]}.{kind}": source for source in INPUTS}
    command = ("batch", *INPUTS, "--out-dir", "out", "--format", kind, *READING, *flags)
    shares = [((*command, "--tasks", 2, "--task", n), [output]) for n, output in enumerate(outputs)]
    return Job(outputs, [*shares, (command, list(outputs))], flags)


def job_array(chance, flags=BLOCKS):
    output = chance.choice(["a.zarr", "a.ome.zarr", "g.zarr/a"])
    run = ("blocks", "run", "work", "--quiet", "--threads", 1)
    shares = [((*run, "--tasks", 2, "--task", n), []) for n in range(2)]
    return Job({output: "a.npy"}, [*shares, (run, [output])], flags, {"work"})


def pyramid(chance, place=""):
    """Two tasks for each level."""
    output = chance.choice(["a.ome.zarr", "g.n5/a", "a.precomputed"])
    shards = ("--shard-shape", "3,20,16") * output.endswith(".zarr")
    job = job_array(chance, ("--block-shape", "3,20,12"))
    job.outputs, job.storing = {place + output: "a.npy"}, ("--levels", 3, *shards)
    job.tasks[-1] = (job.tasks[-1][0], list(job.outputs))
    return job


def in_bucket(chance):
    return pyramid(chance, f"s3://data/{Path.cwd().name}/")


KINDS = {
    "segment": segments,
    "segment in blocks": functools.partial(segments, flags=BLOCKS),
    "batch": batch,
    "job array": job_array,
    "job array with linkage": functools.partial(job_array, flags=LINKED),
    "job array with a pyramid": pyramid,
    "job array in a bucket": in_bucket,
}


def _fault(chance, job):
    kind = chance.choice(["none", "kill", "kill", "full", "KILL", "TERM", "quota"])
    most = {"KILL": 300, "TERM": 300, "quota": 3000}.get(kind, 120) * (2 if job.flags else 1)
    return Fault(kind, chance.randint(1, most), chance.random() < 0.5)


def _check_listed(output):
    root, *inner = Path(output).parts
    if inner and root.endswith(".zarr"):
        group = zarr.open_group(root, mode="r")
        assert "/".join(inner) in dict(group.members(max_depth=None)), f"{output} is not listed"
        if "ome" in root:
            attributes = dict(group["labels"].attrs)
            assert inner[-1] in attributes.get("ome", attributes)["labels"], f"{output} is no label"


def _check(job, vouched):
    for output, source in job.outputs.items():
        if output in vouched and not Path(output).exists():
            recover(
                Path(output)
            )  # A later run was killed between the two renames of a replacement.
        try:
            labels = read(output)
        except InputError as error:
            is_absent = any(
                words in str(error) for words in ("does not exist", "is unfinished", "Found no")
            )
            assert is_absent and output not in vouched, error
            continue
        allowed = [job.flags, *[(*job.flags, *EARLIER)] * (output not in vouched)]
        assert any(np.array_equal(labels, undisturbed(source, f)) for f in allowed), output
        if output in vouched:
            _check_listed(output)
        if job.storing:
            level = read(f"{output}/{'' if output.endswith('.zarr') else 's'}2")
            assert np.array_equal(level, labels[:, ::4, ::4]), output


def _leftovers(job):
    expected = {*INPUTS, *job.kept, *(Path(output).parts[0] for output in job.outputs)}
    strays = [path for path in Path().iterdir() if path.name not in expected]
    hidden = [
        p
        for p in Path().rglob("*")
        if p.name.startswith(".mws") or ".work-" in p.name or p.suffix == ".partial"
    ]
    return strays + [path for path in hidden if path.parts[0] not in job.kept]


def play(seed):
    """One round, in the current folder. Returns counts of what happened in it."""
    kind = list(KINDS)[seed % len(KINDS)]
    if KINDS[kind] is not in_bucket:
        return _play(kind, random.Random(seed))
    from tests.stores.support import bucket_of

    with bucket_of("."):
        return _play(kind, random.Random(seed))


def _play(kind, chance):
    save_inputs()
    job, counts = KINDS[kind](chance), Counter({kind: 1})
    planning = (
        "blocks",
        "plan",
        "a.npy",
        *job.outputs,
        "--work",
        "work",
        *READING,
        *job.flags,
        *job.storing,
        "--overwrite",
    )
    if chance.random() < 0.5:
        for command, _ in job.tasks[-1:] if kind == "batch" else job.tasks:
            if job.kept:
                command = ("segment", "a.npy", *job.outputs, *READING, *job.flags, "--overwrite")
            succeeds(*command, *job.storing, *EARLIER)
    if job.kept:
        succeeds(*planning)
        steps = load_plan("work").steps
        for step in steps[: chance.randrange(len(steps))]:
            succeeds("blocks", "run", "work", step)
    for _ in range(chance.randint(1, 3)):
        tasks = chance.choices(job.tasks, k=chance.randint(1, 4))
        faults = [_fault(chance, job) for _ in tasks]
        statuses = at_once([command for command, _ in tasks], faults)
        assert set(statuses) <= STATUSES, statuses
        counts.update(
            processes=len(tasks),
            killed=statuses.count(-signal.SIGKILL),
            stopped=statuses.count(143),
            failed=statuses.count(1) + statuses.count(2),
        )
        _check(
            job,
            [
                o
                for (_, outputs), status in zip(tasks, statuses, strict=True)
                for o in outputs
                if not status
            ],
        )
    for command, _ in job.tasks:
        succeeds(*command)
    _check(job, job.outputs)
    assert not _leftovers(job), _leftovers(job)
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first round's seed")
    arguments, counts, failed = parser.parse_args(), Counter(), []
    warnings.simplefilter("ignore")
    for seed in range(arguments.first, arguments.first + arguments.rounds):
        folder = tempfile.mkdtemp(prefix=f"round-{seed}-")
        try:
            with contextlib.chdir(folder):
                counts += play(seed)
            shutil.rmtree(folder)
        except Exception:
            failed.append(seed)
            print(f"Round {seed} failed in {folder}\n{traceback.format_exc(-2)}", flush=True)
    print(
        f"{arguments.rounds - len(failed)} of {arguments.rounds} rounds ended well: {dict(counts)}"
    )
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
