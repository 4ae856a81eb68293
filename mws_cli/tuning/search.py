"""Climb from `--auto`, or the best of a few other settings, one knob at a time, while that pays."""

import random
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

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


class Found(NamedTuple):
    """`stopped_by` is "minutes" or an interrupt, if the search did not come to its own end."""

    trials: list[Trial]
    plain: Trial
    automatic: Trial
    best: Trial
    stopped_by: str | BaseException | None


def search(
    bench: Bench,
    space: Space,
    metric: str,
    seed: int,
    minutes: float,
    threads: int,
    progress: OnProgress,
) -> Found:
    """Given time, the trials follow from the seed."""
    started, tried = time.monotonic(), dict[Setting, list[Trial]]()

    def spent() -> float:
        return max(len(tried) / _MOST_SETTINGS, (time.monotonic() - started) / (60 * minutes))

    def try_all(settings: Sequence[Setting]) -> None:
        fresh = [setting for setting in dict.fromkeys(settings) if setting not in tried]
        for setting, trials in zip(fresh, pool.map(bench.run, fresh), strict=True):
            tried[setting] = trials
            progress(min(spent(), 1))

    def best_of(settings: Iterable[Setting], best: Trial) -> Trial:
        for setting in settings:
            own = min(tried[setting], key=lambda trial: error(trial.choosing, metric))
            if gains(error(own.choosing, metric), error(best.choosing, metric), _LEAST_STEP):
                best = own
        return best

    def climb(settings: Sequence[Setting], best: Trial) -> Trial:
        try_all(settings)
        best = best_of(settings, best)
        bench.keep_only(best.setting)
        return best

    with ThreadPoolExecutor(threads) as pool:
        try_all([space.automatic, space.plain])
        best = automatic = next(
            t for t in tried[space.automatic] if t.asked == space.chosen.agglomerate
        )
        waiting = random.Random(seed).sample(list(space.knobs), len(space.knobs))
        stopped_by: str | BaseException | None
        try:
            best = climb(space.starts(), best)
            while waiting and spent() < 1:
                knob = waiting.pop(0)
                if (better := climb(space.neighbours(best.setting, knob), best)) is not best:
                    best, waiting = better, list(dict.fromkeys([knob, *waiting, *space.knobs]))
            stopped_by = "minutes" if waiting and len(tried) < _MOST_SETTINGS else None
        except Exception:
            raise
        except BaseException as signal:  # Ctrl-C, or a scheduler's time limit.
            pool.shutdown(cancel_futures=True)
            best, stopped_by = best_of(tried, best), signal
    every = [trial for trials in tried.values() for trial in trials]
    plain = tried[space.plain][0] if space.plain.boundary_level is None else automatic
    return Found(every, plain, automatic, best, stopped_by)
