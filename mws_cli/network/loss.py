"""The channel-wise Sørensen-Dice loss (Wolf et al., section 5.1)."""

from typing import Any

import torch
from torch import Tensor


def dice_loss(logits: Tensor, boundaries: Tensor, exists: Tensor) -> Tensor:
    """One minus the Dice coefficient of each channel's boundaries, averaged over the channels.

    All three have one shape, channels first; the last two are boolean. The paper's terms for
    attractive and for repulsive channels are both this one, written in boundary probabilities.
    Its sum of terms is `channels × (loss − 1) / 2`, which has the same minimum.
    """
    return _Dice.apply(logits, boundaries & exists, exists)


class _Dice(torch.autograd.Function):
    """Loss and gradient together, a channel at a time, so that the temporaries stay in cache."""

    @staticmethod
    def forward(ctx: Any, logits: Tensor, targets: Tensor, exists: Tensor) -> Tensor:
        ctx.gradient = torch.empty_like(logits)
        total = logits.new_zeros(())
        for channel, gradient in enumerate(ctx.gradient):
            target = _numbers(targets[channel], logits)
            predicted = logits[channel].flatten().sigmoid().mul_(_numbers(exists[channel], logits))
            mass = (predicted @ predicted + target.sum()).clamp(min=1e-6)
            dice = 2 * (predicted @ target) / mass
            slope = (predicted * dice).sub_(target).mul_(2 / (len(logits) * mass))
            torch.mul(slope.mul_(predicted), 1 - predicted, out=gradient.view(-1))
            total += dice
        return 1 - total / len(logits)

    @staticmethod
    def backward(ctx: Any, outer: Tensor) -> tuple[Tensor, None, None]:
        return ctx.gradient * outer, None, None


def _numbers(flags: Tensor, like: Tensor) -> Tensor:
    return flags.view(torch.uint8).to(like.dtype, memory_format=torch.contiguous_format).flatten()
