"""What the benchmarks share: a measured process, the input, and the table."""

import json
import os
import subprocess
import sys

import numpy as np

from mws_cli.commands.display import show_table
from mws_cli.example.imaging import make_example
from mws_cli.inputs.alignment import open_inputs
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import Options

# A child's recorded peak starts from its parent's, so a small process stands between.
LAUNCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
printed = subprocess.run(sys.argv[1:], check=True, stdout=subprocess.PIPE).stdout
seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
peak *= 1 if sys.platform == "darwin" else 1024
print(json.dumps({"seconds": seconds, "peak": peak, **json.loads(printed or "{}")}))
"""


def python(*arguments, environment=None):
    """Run Python, and return the JSON that it prints last."""
    command = [sys.executable, *map(str, arguments)]
    output = subprocess.check_output(command, env=os.environ | (environment or {}), text=True)
    return json.loads(output.splitlines()[-1])


def whole_process(*arguments, executable=sys.executable, package=None):
    """The seconds and the peak memory of a Python process, start-up included.

    `package` is the folder to take `mws_cli` from.
    """
    environment = package and {"PYTHONPATH": str(package), "PYTHONSAFEPATH": "1"}
    return python("-c", LAUNCHER, executable, *arguments, environment=environment)


def median(results):
    return sorted(results, key=lambda result: result["seconds"])[len(results) // 2]


def add_input_arguments(parser):
    parser.add_argument("affinities", nargs="?", help="default: the synthetic example")
    parser.add_argument("--offsets", help="default: the file's metadata")
    parser.add_argument("--strides", help="default: 1,2,2, or 2,2 in 2D")
    parser.add_argument(
        "--values", default="affinity", choices=["affinity", "boundary", "priority"]
    )
    parser.add_argument("--channels")


def load_input(arguments):
    """The affinities with their attractive channels first, as the peers need, and the settings."""
    if arguments.affinities:
        options = Options(
            offsets=arguments.offsets, values=arguments.values, channels=arguments.channels
        )
        with open_inputs(Request(arguments.affinities, options=options)) as inputs:
            affinities, offsets = inputs.affinities.read(), inputs.parameters.offsets
    else:
        example = make_example()
        affinities, offsets = example.affinities, example.offsets
    offsets = np.array(offsets)
    far = np.abs(offsets).sum(axis=1) > 1
    order = np.argsort(far, kind="stable")
    strides = arguments.strides.split(",") if arguments.strides else [1, 2, 2][-offsets.shape[1] :]
    return affinities[order], {
        "offsets": offsets[order].tolist(),
        "attractive": int(np.sum(~far)),
        "strides": list(map(int, strides)),
        "values": arguments.values,
    }


def eight_bit(affinities):
    return affinities if affinities.dtype == np.uint8 else np.rint(affinities * 255).astype("u1")


def report(title, header, rows):
    print(f"\n{title}", flush=True)
    show_table(rows, header, sys.stdout)
    sys.stdout.flush()


def require_equal(labels, expected, what):
    if not np.array_equal(labels, expected):
        sys.exit(f"WRONG: the labels differ from {what}")
