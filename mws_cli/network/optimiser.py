"""The optimisation: Adam on the Dice loss, checked by the Rand score of the Mutex Watershed.

The model that is checked and saved is a running average of the weights being trained. It is
steadier, so a stalled score is more likely to be real. Each iteration's patches depend only on the
seed and its number, so a resumed run continues as the interrupted one would have.
"""

import copy
import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import torch

from mws_cli.core.grid import Grid
from mws_cli.core.stages import segment_grid
from mws_cli.errors import RunError
from mws_cli.evaluation.scores import score_sections
from mws_cli.network.dataset import check_crop
from mws_cli.network.learning_rate import Schedule
from mws_cli.network.loss import dice_loss
from mws_cli.network.model import Model
from mws_cli.network.patches import Examples, draw_batch
from mws_cli.network.replicas import Replicas
from mws_cli.network.unet import UNet, pack
from mws_cli.options.declarations import Parameters

AVERAGED = 100  # about how many iterations the running average spans


@dataclass
class Log:
    """How far training has come. `losses` are those since the last of the `checks`."""

    iterations: int = 0
    seconds: float = 0.0
    losses: list[float] = field(default_factory=list)
    checks: list[dict[str, float]] = field(default_factory=list)


class Training:
    """Trains `model`, in place, on the examples, sharing out the threads that PyTorch has."""

    def __init__(self, model: Model, examples: Examples, device: torch.device) -> None:
        self.model, self.log, self.schedule = model, Log(), Schedule()
        self._examples, self._crop, self._device = examples, check_crop(examples), device
        self._network = copy.deepcopy(model.network.to(device)).train()
        threads = torch.get_num_threads()
        count = _replica_count(model.settings.batch, threads) if device.type == "cpu" else 1
        torch.set_num_threads(threads // count)
        self._replicas = Replicas(self._network, count)
        self._optimizer = torch.optim.Adam(
            self._network.parameters(), betas=(0.9, 0.99), fused=True
        )

    def step(self, spent: float) -> None:
        """One iteration, with the share `spent` of the budget used."""
        settings, iteration = self.model.settings, self.log.iterations
        loss = self._replicas.set_gradients(self._loss)
        if not math.isfinite(loss):
            raise RunError("Training diverged. Run it again with a lower --learning-rate.")
        rate = settings.learning_rate * self.schedule.factor(iteration, spent)
        self._optimizer.param_groups[0]["lr"] = rate
        self._optimizer.step()
        self._average(weight=max(1 / AVERAGED, 10 / (10 + iteration)))
        self.log.iterations += 1
        self.log.losses.append(loss)

    def check(self) -> dict[str, float]:
        """Score the model on a part of the training data, and let the schedule know."""
        labels = _segment(self.model.affinities(self._crop.images), self.model)
        rand_score = score_sections(labels, self._crop.labels).rand_score
        self.schedule.observe(rand_score)
        self.log.checks.append(
            {
                "iteration": self.log.iterations,
                "seconds": round(self.log.seconds, 3),
                "loss": sum(self.log.losses) / len(self.log.losses),
                "rand_score": rand_score,
                "learning_rate": self._optimizer.param_groups[0]["lr"],
            }
        )
        self.log.losses.clear()
        return self.log.checks[-1]

    def state(self) -> dict[str, Any]:
        """What a checkpoint needs besides the model."""
        return {
            "weights": self._network.state_dict(),
            "optimizer": self._optimizer.state_dict(),
            "schedule": asdict(self.schedule),
            "log": asdict(self.log),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._network.load_state_dict(state["weights"])
        self._optimizer.load_state_dict(state["optimizer"])
        self.schedule, self.log = Schedule(**state["schedule"]), Log(**state["log"])

    def _loss(self, network: UNet, index: int, count: int) -> torch.Tensor:
        """The loss on a replica's share of this iteration's batch."""
        settings = self.model.settings
        random = np.random.default_rng([settings.seed, self.log.iterations, index])
        share = settings.batch // count
        batch = draw_batch(self._examples, settings.offsets, settings.patch, share, random)
        images, boundaries, exists = (part.to(self._device) for part in batch)
        return dice_loss(network.packed(images), pack(boundaries), pack(exists))

    @torch.no_grad()
    def _average(self, weight: float) -> None:
        means = self.model.network.state_dict().values()
        for mean, latest in zip(means, self._network.state_dict().values(), strict=True):
            if mean.is_floating_point():
                mean.lerp_(latest, weight)


def _replica_count(batch: int, threads: int) -> int:
    """The most threads that can take equal shares of the batch."""
    return max(count for count in range(1, threads + 1) if batch % count == 0)


def _segment(affinities: np.ndarray, model: Model) -> np.ndarray:
    parameters = Parameters(offsets=model.settings.offsets)
    if len(set(parameters.attractive_channels)) == 1:
        parameters = Parameters(offsets=model.settings.offsets, bias=(-0.5,))
    with Grid(affinities.shape[1:], affinities.dtype, parameters) as grid:
        grid.load(np.nan_to_num(affinities))
        return segment_grid(grid, threads=torch.get_num_threads()).labels
