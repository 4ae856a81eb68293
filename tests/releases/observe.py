"""What a script can see of the installed mws. It runs unchanged on every release."""

import hashlib
import inspect
import json
from pathlib import Path

import numpy as np
from typer.main import get_command

import mws_cli
from mws_cli.commands.app import make_app
from tests.helpers import OFFSETS, mws

# Each runs in the folder of `inputs`, after those above it.
SCRIPT = """
--version
segment affs.zarr o.tif --report -
segment affs.zarr o.tif
segment affs.zarr o.tif --overwrite --strides 1,2,2 --min-size 4 --preview o.png --report -
segment affs.zarr o.zarr --block-shape 3,20,9 --report -
segment affs.zarr x.tif --offsets isbi
segment affs.zarr x.tif --threads 0
segment affs.zarr x.tif --no-such-flag
segment missing.zarr x.tif
segment affs.zarr o.tif --overwrite --report /dev/full
inspect affs.zarr
example example --shape 4,48,48
batch affs.zarr --out-dir many --report -
batch affs.zarr --out-dir many --report -
batch missing.zarr --out-dir many --report -
blocks plan affs.zarr planned.zarr --work planned --block-shape 3,20,9
blocks status planned --json
blocks run planned merge
blocks submit planned --scheduler slurm --tasks 2 --dry-run
blocks run planned --report -
blocks status planned --json
cluster edges.csv nodes.csv --active-set active.csv --report -
affinities truth.npy ideal.zarr --offsets nearest
evaluate o.tif truth.npy --json
evaluate o.tif truth.npy --per-slice --json
baseline thresh affs.zarr thresh.tif
inspect affs.zarr --json
agglomerate affs.zarr o.tif merged.tif --threshold 0.5 --report -
tune affs.zarr truth.npy --out -
"""

KEYWORDS = [
    {},
    {"strides": (1, 2, 2)},
    {"strides": (1, 2, 2), "random_strides": True, "noise": 0.05, "random_seed": 7},
    {"values": "priority", "attractive": 2},
    {"bias": -0.6, "min_size": 9},
    {"per_slice": True, "min_size": 5, "small": "drop"},
    {"roi": "1:5,3:,:20", "strides": (1, 2, 2), "dtype": "uint16"},
    {"mask": "mask.npy"},
    {"seeds": "seeds.npy"},
    {"bias": -0.8, "min_size": 3, "min_affinity": 0.4, "agglomerate": 0.5},
]


def observe():
    """JSON values, in which a later release may add keys and change nothing."""
    return {
        "commands": _commands(get_command(make_app())),
        "script": {f"{n}: {line}": _run(line) for n, line in enumerate(SCRIPT.strip().split("\n"))},
        "python": _python(),
        "labels": {
            f"{kind} {keywords}": _labels(kind, keywords) for kind in "uf" for keywords in KEYWORDS
        },
    }


def _commands(command):
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    options = [p for p in command.params if p.param_type_name == "option"]
    return {
        "arguments": {str(n): [p.required, p.nargs] for n, p in enumerate(arguments)},
        "flags": {name: {"takes a value": not p.is_flag} for p in options for name in p.opts},
        "required": sorted(p.opts[0] for p in options if p.required),
        "commands": {n: _commands(c) for n, c in getattr(command, "commands", {}).items()},
    }


def _run(line):
    outcome = mws(*line.split())
    is_json = line.endswith(("--report -", "--out -", "--json")) and outcome.out
    return {"status": outcome.status, "json": form(json.loads(outcome.out)) if is_json else None}


def form(value):
    """The keys of a JSON value, and the kinds of value under them."""
    if isinstance(value, dict):
        return {key: form(item) for key, item in value.items()}
    if isinstance(value, list):
        return {"list": form(value[0])} if value else {}
    return "number" if type(value) in (int, float) else type(value).__name__


def _python():
    errors = [name for name in mws_cli.__all__ if name.endswith("Error")]
    result = mws_cli.cluster([(7, 8), (8, 9), (7, 9)], [0.5, 0.4, -0.9], active_set=True)
    return {
        "names": dict.fromkeys(mws_cli.__all__),
        "errors": {
            n: dict.fromkeys(b.__name__ for b in getattr(mws_cli, n).__mro__) for n in errors
        },
        "segment": _signature(mws_cli.segment),
        "agglomerate": _signature(mws_cli.agglomerate),
        "cluster": _signature(mws_cli.cluster),
        "clustering": [
            result.nodes.tolist(),
            result.labels.tolist(),
            result.active.tolist(),
            result.clusters,
        ],
    }


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    return {
        "positions": {str(n): p.name for n, p in enumerate(parameters) if p.kind != p.KEYWORD_ONLY},
        "defaults": {p.name: repr(p.default) for p in parameters if p.default is not p.empty},
        "required": [p.name for p in parameters if p.default is p.empty],
    }


def _labels(kind, keywords):
    affinities = np.load("affs.npy")
    affinities = affinities if kind == "f" else (affinities * 255).astype(np.uint8)
    arrays = {key: np.load(keywords[key]) for key in ("mask", "seeds") if key in keywords}
    labels = mws_cli.segment(affinities, OFFSETS, **keywords | arrays)
    return [str(labels.dtype), int(labels.max()), hashlib.sha256(labels.tobytes()).hexdigest()[:16]]


def here(name):
    """An absolute path that follows the current folder, so that stored work can be moved."""
    return Path("/proc/self/cwd", name)
