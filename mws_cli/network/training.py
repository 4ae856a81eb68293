"""Train a model from files: check, read, resume, run until the budget is spent, save."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch

from mws_cli.diagnosis.concerns import Concerns
from mws_cli.errors import InputError
from mws_cli.evaluation.truth import as_warnings
from mws_cli.network.checkpoints import Checkpoint
from mws_cli.network.dataset import Dataset, Source, read_dataset
from mws_cli.network.device import memory_errors
from mws_cli.network.model import Model, model_bytes, new_network, read_contents
from mws_cli.network.optimiser import Training
from mws_cli.network.settings import Budget, Settings
from mws_cli.text.wording import counted, shown
from mws_cli.version import __version__
from mws_cli.volumes.paths import checked_path, format_of_name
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


def check_model_path(path: Path, overwrite: bool, *inputs: str) -> FileOutput:
    """Vet a model's path before any work."""
    for source in inputs:
        check_apart(path, checked_path(source))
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
def prepare(source: Source, settings: Settings, memory: float, strict: bool) -> Dataset:
    """The data, if it fits in `memory` bytes. With `strict`, any doubt is an error."""
    dataset = read_dataset(source, settings, memory)
    Concerns(strict).add_stored(as_warnings(dataset.doubts))
    return dataset


@memory_errors(_SMALLER)
def train_model(
    output: FileOutput,
    dataset: Dataset,
    budget: Budget,
    device: torch.device,
    overwrite: bool,
    observer: Observer,
) -> dict[str, Any]:
    """Train, resuming where a checkpoint allows, write the model, and return a JSON report."""
    settings, examples = dataset.settings, dataset.examples
    model = Model(settings, dataset.normalization, new_network(settings))
    training, checkpoint = Training(model, examples, device), Checkpoint(output.path, examples)
    for line in _about(dataset):
        observer.say(line)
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
        "warnings": as_warnings(dataset.doubts),
        "version": __version__,
    }


def _about(dataset: Dataset) -> Iterator[str]:
    """How the files were read, and what is doubtful about them."""
    settings, labels = dataset.settings, [example.labels for example in dataset.examples.each]
    count = counted(len(labels), "volume" if any(len(ids) > 1 for ids in labels) else "image")
    shape = max((ids.shape for ids in labels), key=math.prod)
    size = f"{'up to ' * (len(labels) > 1)}{shown(shape[shape[0] == 1 :])}"
    yield f"Learning from {count} of {size}, with {counted(settings.channels, 'channel')}"
    if settings.per_image:
        yield (
            "Note: the images differ much in type, brightness or contrast, so this model "
            "normalises each image by itself."
        )
    is_binary = max(ids.max() for ids in labels) == 2 and settings.background_label is None
    if is_binary and not dataset.doubts:
        yield (
            "Note: there are only two labels. Training needs one label an object, not a mask or "
            "a membrane map."
        )
    yield from (f"Warning: {doubt}" for doubt in dataset.doubts)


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
