"""Climb from the best of a few settings, one knob at a time, while that pays."""

import random
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

from mws_cli.core.native import OnProgress
from mws_cli.tuning.space import Setting, Space
from mws_cli.tuning.trials import Bench, Trial

METRICS = {"vi": "vi", "rand": "rand_score", "f1": "f1_score"}

_LEAST_STEP = 0.05  # Of the error. One wrong merge in a crop moves it by more.
_LEAST_GAIN = 0.01
_MOST_SETTINGS = 48


def error(figures: Mapping[str, float], metric: str) -> float:
    return figures["vi"] if metric == "vi" else 1 - figures[METRICS[metric]]


def gains(new: float, old: float, least: float = _LEAST_GAIN) -> bool:
    return new < (1 - least) * old


def search(
    bench: Bench,
    space: Space,
    metric: str,
    seed: int,
    minutes: float,
    threads: int,
    progress: OnProgress,
) -> tuple[list[Trial], Trial]:
    """Every trial, the plain one first, and the best. Given time, they follow from the seed."""
    started, tried = time.monotonic(), dict[Setting, list[Trial]]()

    def spent() -> float:
        return max(len(tried) / _MOST_SETTINGS, (time.monotonic() - started) / (60 * minutes))

    def climb(settings: Sequence[Setting], best: Trial | None) -> Trial:
        fresh = [setting for setting in settings if setting not in tried]
        for setting, trials in zip(fresh, pool.map(bench.run, fresh), strict=True):
            tried[setting] = trials
            progress(min(spent(), 1))
        for setting in settings:
            own = min(tried[setting], key=lambda trial: error(trial.choosing, metric))
            if best is None or gains(
                error(own.choosing, metric), error(best.choosing, metric), _LEAST_STEP
            ):
                best = own
        assert best is not None
        bench.keep_only(best.setting)
        return best

    with ThreadPoolExecutor(threads) as pool:
        best, chance = climb(space.starts(), None), random.Random(seed)
        waiting = chance.sample(list(space.knobs), len(space.knobs))
        while waiting and spent() < 1:
            knob = waiting.pop(0)
            if (better := climb(space.neighbours(best.setting, knob), best)) is not best:
                best, waiting = better, list(dict.fromkeys([knob, *waiting, *space.knobs]))
    return [trial for trials in tried.values() for trial in trials], best
