"""The comparison methods and their settings. Imports no NumPy, so commands can declare flags."""

import math
from dataclasses import dataclass
from enum import StrEnum

from mws_cli.errors import InputError


class Method(StrEnum):
    thresh = "thresh"
    ws = "ws"
    wsdt = "wsdt"
    mc_local = "mc-local"
    mc_full = "mc-full"
    lmc = "lmc"

    @property
    def long_range(self) -> bool:
        """Whether it uses the channels that do not attract."""
        return self in (Method.mc_full, Method.lmc)


@dataclass(frozen=True)
class Baseline:
    """A method with every setting that it takes. The others are None."""

    method: Method
    threshold: float | None = None
    sigma: float | None = None


DEFAULTS = {
    baseline.method: baseline
    for baseline in (
        Baseline(Method.thresh, threshold=0.05),
        Baseline(Method.ws, sigma=12.0),
        Baseline(Method.wsdt, threshold=0.4, sigma=4.0),
        Baseline(Method.mc_local, threshold=0.5),
        Baseline(Method.mc_full, threshold=0.5),
        Baseline(Method.lmc, threshold=0.5),
    )
}


def choose(method: Method, threshold: float | None = None, sigma: float | None = None) -> Baseline:
    """Check the settings, and fill in the defaults."""
    default = DEFAULTS[method]
    for name, value in (("threshold", threshold), ("sigma", sigma)):
        if value is not None and getattr(default, name) is None:
            users = [other for other in Method if getattr(DEFAULTS[other], name) is not None]
            raise InputError(f"--{name} does not apply to {method}, only to {', '.join(users)}.")
    if threshold is not None and not 0 < threshold < 1:
        raise InputError(f"--threshold is a probability above 0 and below 1. Got: {threshold}")
    if sigma is not None and not (math.isfinite(sigma) and 0 <= sigma <= 1000):
        raise InputError(f"--sigma is a number of pixels from 0 to 1000. Got: {sigma}")
    return Baseline(
        method,
        default.threshold if threshold is None else threshold,
        default.sigma if sigma is None else sigma,
    )
