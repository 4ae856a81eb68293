"""Run `mws`, and print the seconds that its checks of the data took, imports included."""

import json
import time
from contextlib import suppress

import mws_cli.inputs.alignment  # noqa: F401 - what a run needs without the checks
from mws_cli.commands.app import main

start = time.perf_counter()
from mws_cli.diagnosis.examination import Examination  # noqa: E402

spent = [time.perf_counter() - start]


def timed(method):
    def call(*arguments):
        start = time.perf_counter()
        result = method(*arguments)
        spent.append(time.perf_counter() - start)
        return result

    return call


for name in ("__init__", "check_inputs", "judge"):
    setattr(Examination, name, timed(getattr(Examination, name)))
with suppress(SystemExit):
    main()
print(json.dumps({"checks": sum(spent), "parts": spent}))
