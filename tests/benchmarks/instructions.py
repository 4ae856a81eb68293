"""Fail if a call takes over 5 % more instructions than in an earlier commit.

callgrind counts them, so the result does not depend on what else the machine does. The calls run on
one thread with the default checks, and are listed in `counted_calls.py`.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from mws_cli.example.imaging import make_example
from tests.benchmarks.measuring import report
from tests.benchmarks.releases import CHECKOUT, LAST_RELEASE, built

ALLOWED_RISE = 0.05

SWITCHES = """
#include <valgrind/callgrind.h>
void start(void) { CALLGRIND_START_INSTRUMENTATION; }
void dump(const char *name) { CALLGRIND_DUMP_STATS_AT(name); }
"""


def prepare(folder):
    compiler = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", folder / "switches.so"]
    subprocess.run(compiler, input=SWITCHES, text=True, check=True)
    example = make_example()
    affinities = example.affinities[:, :8, :128, :128]
    np.savez(folder / "input.npz", affinities=affinities, offsets=example.offsets)


def count(package, folder):
    """Each call's instructions, with the `mws_cli` that lies in `package`."""
    dumps = Path(tempfile.mkdtemp(dir=folder))
    command = ["valgrind", "--quiet", "--tool=callgrind", "--instr-atstart=no"]
    command += [f"--callgrind-out-file={dumps}/out", sys.executable, "-P"]
    command += [Path(__file__).with_name("counted_calls.py")]
    steady = {"PYTHONPATH": str(package), "PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"}
    files = folder / "switches.so", folder / "input.npz"
    subprocess.run([*command, *files], env=os.environ | steady, check=True)
    pattern = re.compile(r"Trigger: Client Request: (.+?)\n.*?\nsummary: (\d+)", re.DOTALL)
    found = (pattern.search(path.read_text()) for path in sorted(dumps.glob("out.*")))
    return {match[1]: int(match[2]) for match in found}


def risen(before, after):
    return [name for name, count in before.items() if after[name] > count * (1 + ALLOWED_RISE)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", nargs="?", default=LAST_RELEASE, help="default: %(default)s")
    parser.add_argument("commit", nargs="?", default=CHECKOUT, help="default: this checkout")
    arguments = parser.parse_args()
    if not shutil.which("valgrind"):
        sys.exit("Counting instructions needs valgrind. Install it.")
    packages = built(arguments.release), built(arguments.commit)
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        prepare(Path(folder))
        before, after = pool.map(count, packages, [Path(folder)] * 2)
    if not before:
        sys.exit("callgrind counted no call.")
    rows = [
        (
            name,
            f"{count / 1e6:,.1f}",
            f"{after[name] / 1e6:,.1f}",
            f"{after[name] / count - 1:+.1%}",
        )
        for name, count in before.items()
    ]
    ours = "this checkout" if arguments.commit == CHECKOUT else arguments.commit
    report("Millions of instructions", ("", arguments.release, ours, "change"), rows)
    if names := risen(before, after):
        sys.exit(f"SLOWER than {arguments.release} by over {ALLOWED_RISE:.0%}: {'; '.join(names)}")


if __name__ == "__main__":
    main()
