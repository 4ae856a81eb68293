"""Run `mws`, and print the seconds that its checks of the data took, imports included.

The chunks that they read ahead do not count, as the run then need not decode them.
"""

import json
import time
from contextlib import suppress

import mws_cli.inputs.alignment  # noqa: F401 - what a run needs without the checks
from mws_cli.commands.app import main
from mws_cli.volumes import View

start = time.perf_counter()
from mws_cli.diagnosis.warnings.examination import Examination  # noqa: E402

spent = [time.perf_counter() - start]


def timed(method, sign=1):
    def call(*arguments):
        start = time.perf_counter()
        result = method(*arguments)
        spent.append(sign * (time.perf_counter() - start))
        return result

    return call


for name in ("__init__", "check_inputs", "judge"):
    setattr(Examination, name, timed(getattr(Examination, name)))
View.read_ahead = timed(View.read_ahead, -1)
with suppress(SystemExit):
    main()
print(json.dumps({"checks": sum(spent)}))
