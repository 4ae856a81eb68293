"""Before a run: are the flags' numbers on the scale of the affinities?"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mws_cli.diagnosis.concerns import Code, Concern
from mws_cli.diagnosis.sample import Sample
from mws_cli.options.declarations import as_flags

# A bias a little beyond 1 may be meant to put one channel before the others.
_LARGEST: dict[str, tuple[Code, float]] = {
    "agglomerate": ("threshold", 1),
    "min_affinity": ("threshold", 1),
    "bias": ("values", 2),
}


def beyond_scale(sample: Sample) -> Iterator[Concern]:
    """Numbers such as 128, which were meant for the stored integers."""
    if sample.unit == 1 and sample.parameters.values not in ("affinity", "boundary"):
        return
    for name, (code, largest) in _LARGEST.items():
        given = getattr(sample.parameters, name)
        if given in (None, "auto") or (size := np.abs(given).max()) <= largest:
            continue
        full = 255 if size <= 255 and sample.unit != 65535 else max(65535, size)
        scaled: Any = tuple(float(f"{value / full:.3g}") for value in np.atleast_1d(given))
        changes = {name: scaled if name == "bias" else scaled[0]}
        flag = "threshold" if sample.inputs.fragments else name
        was, now = (" ".join(as_flags({flag: value})) for value in (given, scaled))
        yield Concern(
            code,
            f"{was} is far from any affinity: in flags they go from 0 to 1, whatever the file's "
            f"type. If it is meant out of {full:,g}, use: {now}",
            changes,
        )
