"""Train a model from files: check, read, resume, run until the budget is spent, save."""

import math
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import torch

from mws_cli.affinities.ideal import offsets_for
from mws_cli.errors import InputError
from mws_cli.network.checkpoints import Checkpoint
from mws_cli.network.dataset import BYTES_PER_VOXEL, chosen_sections, fitted, read_examples
from mws_cli.network.device import memory_errors
from mws_cli.network.model import Model, model_bytes, new_network, read_contents
from mws_cli.network.optimiser import Training
from mws_cli.network.patches import Examples
from mws_cli.network.settings import Budget, Settings
from mws_cli.version import __version__
from mws_cli.volumes import View
from mws_cli.volumes.paths import format_of_name
from mws_cli.volumes.saving.claims import FileOutput
from mws_cli.volumes.saving.vetting import check_apart, check_writable

SECONDS_BETWEEN_CHECKPOINTS = 30
MOST_CHECKS = 25
FEWEST_ITERATIONS_BETWEEN_CHECKS = 100
_SMALLER = "Use a smaller --patch, --batch or --width, or fewer --slices."


@dataclass(frozen=True)
class Observer:
    """Told the share of the budget that is spent, and lines of news."""

    progress: Callable[[float], None] = lambda _: None
    say: Callable[[str], None] = lambda _: None


def check_model_path(path: Path, overwrite: bool, *inputs: View) -> FileOutput:
    """Vet a model's path before any work."""
    for volume in inputs:
        check_apart(path, volume.name)
    check_writable(path)
    if format_of_name(path.name) or path.is_dir():
        raise InputError(f"{path} names a volume or a folder. Name the model as in model.pt")
    output = FileOutput(path)
    if not path.exists():
        return output
    try:
        read_contents(path)
    except InputError:
        raise InputError(
            f"{path} exists and is not a model that this mws can read; --overwrite replaces only "
            "such a model. Choose another name, or delete it yourself."
        ) from None
    if not overwrite:
        raise InputError(f"{path} exists. Add --overwrite to replace it, or choose another name.")
    return output


@memory_errors(_SMALLER)
def prepare(
    raw: View, labels: View, settings: Settings, slices: str | None, memory: float = math.inf
) -> tuple[Model, Examples]:
    """An untrained model and its examples, if they fit in `memory` bytes."""
    offsets = offsets_for(settings.offsets, raw.ndim, raw.name)
    raw, labels = chosen_sections(raw, labels, slices)
    settings = fitted(replace(settings, offsets=offsets), raw.shape)
    needed = math.prod(raw.shape) * (BYTES_PER_VOXEL + raw.dtype.itemsize + labels.dtype.itemsize)
    if needed > memory:
        raise InputError(
            f"Training holds its sections in memory: about {needed / 1e9:.3g} GB, and this job "
            f"has {memory / 1e9:.3g} GB. Choose fewer sections with --slices A:B."
        )
    examples, normalization = read_examples(
        raw, labels, settings.ignore_label, settings.background_label
    )
    return Model(settings, normalization, new_network(settings)), examples


@memory_errors(_SMALLER)
def train_model(
    output: FileOutput,
    model: Model,
    examples: Examples,
    budget: Budget,
    device: torch.device,
    overwrite: bool,
    observer: Observer,
) -> dict[str, Any]:
    """Train, resuming where a checkpoint allows, write the model, and return a JSON report."""
    training, checkpoint = Training(model, examples, device), Checkpoint(output.path, examples)
    if examples.labels.max() == 2 and model.settings.background_label is None:
        observer.say(
            "Note: there are only two labels. Training needs one label an object, not a mask or "
            "a membrane map."
        )
    if checkpoint.resume(training, overwrite):
        observer.say(f"Resuming from {checkpoint.path} at iteration {training.log.iterations:,}")
    resumed_at = training.log.iterations
    _run(training, budget, checkpoint, observer)
    with output.opened() as stream:
        stream.write(model_bytes(model, checks=training.log.checks))
    checkpoint.path.unlink(missing_ok=True)
    return {
        "model": str(output.path),
        "iterations": training.log.iterations,
        "resumed_at": resumed_at,
        "seconds": round(training.log.seconds, 3),
        "checks": training.log.checks,
        "settings": asdict(model.settings),
        "device": str(device),
        "version": __version__,
    }


def _run(training: Training, budget: Budget, checkpoint: Checkpoint, observer: Observer) -> None:
    log = training.log
    started, saved = time.monotonic() - log.seconds, log.seconds
    while (spent := budget.spent(log.seconds, log.iterations)) < 1:
        observer.progress(spent)
        training.step(spent)
        log.seconds = time.monotonic() - started
        if due := _check_is_due(training, budget):
            observer.say(_describe(training.check()))
        if due or log.seconds - saved >= SECONDS_BETWEEN_CHECKPOINTS:
            checkpoint.save(training)
            saved = log.seconds
    observer.progress(1.0)


def _check_is_due(training: Training, budget: Budget) -> bool:
    """After the first and the last iteration, and evenly in between."""
    log = training.log
    spent = budget.spent(log.seconds, log.iterations)
    if not log.checks or spent == 1:
        return True
    seconds, iteration = log.checks[-1]["seconds"], int(log.checks[-1]["iteration"])
    is_apart = log.iterations - iteration >= FEWEST_ITERATIONS_BETWEEN_CHECKS
    return is_apart and spent - budget.spent(seconds, iteration) >= 1 / MOST_CHECKS


def _describe(check: dict[str, float]) -> str:
    return (
        f"Iteration {check['iteration']:,}: loss {check['loss']:.4f}, training Rand score "
        f"{check['rand_score']:.4f}, learning rate {check['learning_rate']:.2g}"
    )
