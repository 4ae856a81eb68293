"""Run `mws` in a process of its own, with a fault."""

import errno
import itertools
import multiprocessing
import os
import resource
import signal
import sys
import threading
import traceback
from multiprocessing import forkserver
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from mws_cli.volumes.formats.stores.buckets import Bucket
from mws_cli.volumes.formats.stores.replies import Reply
from tests.helpers import mws

# Processes that have imported everything start in milliseconds.
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["pytest", "h5py", "tests.faults.warm"])
CRASHED = 99
_CHANGES = ("os.rename", "os.mkdir", "os.remove", "os.rmdir")


class Fault(NamedTuple):
    """`at` counts any writes for kill and full, milliseconds for KILL and TERM, else bytes."""

    kind: str = "none"
    at: int = 0
    can_swap: bool = True  # NFS cannot exchange two folders in one step.


def _inject(fault):
    operations = itertools.count(1)

    def audit(event, details):
        writes = event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)
        if (writes or event in _CHANGES) and next(operations) >= fault.at:
            if fault.kind == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            if writes or event == "os.mkdir":
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def put(bucket, *details, usual=Bucket.put):
        if next(operations) < fault.at:
            return usual(bucket, *details)
        if fault.kind == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        return Reply(403)

    if not fault.can_swap:
        sys.modules["mws_cli.volumes.saving.turns"]._exchange = lambda *_: False
    if fault.kind in ("kill", "full"):
        sys.addaudithook(audit)
        Bucket.put = put
    elif fault.kind == "quota":
        resource.setrlimit(resource.RLIMIT_FSIZE, (fault.at, fault.at))
    elif fault.kind != "none":
        timer = threading.Timer(
            fault.at / 1000, os.kill, (os.getpid(), signal.Signals[f"SIG{fault.kind}"])
        )
        timer.daemon = True
        timer.start()


def _run(arguments, folder, environment, fault, barrier, tell):
    os.environ.clear()
    os.environ.update(environment)  # It names the only server that a bucket's client may ask.
    os.chdir(folder)
    sys.dont_write_bytecode = True  # A quota would leave cut-off files of it.
    if barrier:
        barrier.wait()
    try:
        _inject(fault)
        outcome = mws(*arguments)
    except Exception:
        traceback.print_exc()
        os._exit(CRASHED)
    if outcome.status and tell:
        print(outcome.err, file=sys.stderr, flush=True)
    os._exit(outcome.status)


def launch(*arguments, fault=None, barrier=None, tell=True):
    with mock.patch.dict(os.environ, PYTHONPATH=str(Path(__file__).parents[2])):
        forkserver.ensure_running()
    process = FORKS.Process(
        target=_run, args=(arguments, Path.cwd(), dict(os.environ), fault or Fault(), barrier, tell)
    )
    process.start()
    return process


def ended(process):
    process.join(100)
    return process.exitcode


def at_once(commands, faults=None, tell=False):
    """The exit statuses of commands that start at the same moment."""
    barrier, faults = FORKS.Barrier(len(commands)), faults or [None] * len(commands)
    pairs = zip(commands, faults, strict=True)
    processes = [
        launch(*command, fault=fault, barrier=barrier, tell=tell) for command, fault in pairs
    ]
    return list(map(ended, processes))
