"""The learning rate: the paper's decay on a stalled Rand score, within a warm-up and a run-down."""

from dataclasses import dataclass

WARM_UP = 20  # iterations
RUN_DOWN = 0.6  # the last share of the budget, over which the rate falls to 0
PATIENCE = 4  # checks in a row without a new best score
DECAY = 0.7


@dataclass
class Schedule:
    """Gives the factor by which to multiply the peak learning rate."""

    scale: float = 1.0
    best: float = 0.0
    stalled: int = 0

    def observe(self, rand_score: float) -> None:
        """Take note of a check."""
        self.stalled = 0 if rand_score > self.best else self.stalled + 1
        self.best = max(self.best, rand_score)
        if self.stalled == PATIENCE:
            self.scale, self.stalled = self.scale * DECAY, 0

    def factor(self, iteration: int, spent: float) -> float:
        """For an iteration that counts from 0, with the share `spent` of the budget used."""
        return self.scale * min(1.0, (iteration + 1) / WARM_UP, (1 - spent) / RUN_DOWN)
