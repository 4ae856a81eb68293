"""Share a batch among threads, each with its own pass through the network.

Patches are small, so PyTorch's own threads spend much of a pass waiting for each other, and stall
when another process takes a core. Threads that meet only once an iteration do neither.
"""

import copy
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import torch
from torch import Tensor

from mws_cli.network.unet import UNet


class Replicas:
    """`count` networks with one set of weights. `network` itself keeps the batch statistics."""

    def __init__(self, network: UNet, count: int) -> None:
        self._weights = list(network.parameters())
        self._networks = [network] + [
            copy.deepcopy(network, {id(weight): weight for weight in self._weights})
            for _ in range(count - 1)
        ]
        self._pool = ThreadPoolExecutor(
            count, initializer=torch.set_num_threads, initargs=(torch.get_num_threads(),)
        )

    def set_gradients(self, loss_of: Callable[[UNet, int, int], Tensor]) -> float:
        """Differentiate, and return, the mean of `loss_of(replica, index, count)`."""
        count = len(self._networks)

        def differentiate(index: int) -> tuple[float, tuple[Tensor, ...]]:
            loss = loss_of(self._networks[index], index, count) / count
            return loss.item(), torch.autograd.grad(loss, self._weights)

        others = self._pool.map(differentiate, range(1, count))
        losses, gradients = zip(differentiate(0), *others, strict=True)
        for weight, *parts in zip(self._weights, *gradients, strict=True):
            # The fused optimiser needs each gradient laid out like its weight.
            weight.grad = torch.empty_like(weight).copy_(sum(parts[1:], parts[0]))
        return sum(losses)
