"""A 3D U-Net for anisotropic volumes, built from 2D convolutions because CPUs run those fastest.

Sections travel along the batch axis, channels last. Pooling is in-plane only. On the way up, every
level but the finest also convolves across sections; in this layout that is a 2D convolution on
another view of the same memory. The finest level works on cells of 2×2 pixels: a strided
convolution packs them into channels, and the last layer has outputs for all four, so every pixel
gets its own affinities for a quarter of the work.
"""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from mws_cli.affinities.ideal import reach
from mws_cli.options.offsets import Offsets


class UNet(nn.Module):
    """Maps images (N, C, Z, Y, X) of any size to boundary logits (offsets, N, Z, Y, X).

    If no offset leaves its section, the network is purely 2D.
    """

    def __init__(self, offsets: Offsets, width: int, levels: int, channels: int = 1) -> None:
        super().__init__()
        widths = [_level_width(width, level) for level in range(levels)]
        steps = list(pairwise(widths))
        radius = math.ceil(reach(offsets, 3)[0] / (levels - 1))
        self.cell = 2**levels
        self.sections_seen = radius * (levels - 1)  # on either side

        self.stem = nn.Sequential(_layer(channels, width, kernel=6, stride=2), _layer(width, width))
        self.down = nn.ModuleList(
            nn.Sequential(nn.MaxPool2d(2), _layer(fine, coarse), _layer(coarse, coarse))
            for fine, coarse in steps
        )
        self.up = nn.ModuleList(_Up(coarse, fine, radius) for fine, coarse in reversed(steps))
        self.head = nn.Linear(width, 4 * len(offsets))
        nn.init.constant_(self.head.bias, -1.0)  # boundaries are the rarer class
        self.to(memory_format=torch.channels_last)

    def forward(self, images: Tensor) -> Tensor:
        height, width = images.shape[-2:]
        cells = self.packed(images).permute(0, 3, 4, 5, 1, 6, 2)
        return cells.flatten(5, 6).flatten(3, 4)[..., :height, :width]

    def packed(self, images: Tensor) -> Tensor:
        """The logits as `pack` arranges them. Training stays in this layout, which saves copies."""
        batch, channels, depth, height, width = images.shape
        x = images.transpose(1, 2).reshape(batch * depth, channels, height, width)
        x = functional.pad(x, (0, -width % self.cell, 0, -height % self.cell), mode="replicate")
        x = self.stem(x)
        skips = []
        for down in self.down:
            skips.append(x)
            x = down(x)
        for up in self.up:
            x = up(x, skips.pop(), depth)
        features = x.permute(0, 2, 3, 1).flatten(0, 2)
        logits = torch.addmm(self.head.bias[:, None], self.head.weight, features.T)
        return logits.view(-1, 2, 2, batch, depth, *x.shape[2:])


def pack(values: Tensor) -> Tensor:
    """View (channels, N, Z, Y, X) as (channels, 2, 2, N, Z, Y/2, X/2): cell by cell."""
    return values.unflatten(4, (-1, 2)).unflatten(3, (-1, 2)).permute(0, 4, 6, 1, 2, 3, 5)


class _Up(nn.Module):
    """Mix neighbouring sections, double the resolution, add the skip connection, and refine."""

    def __init__(self, coarse: int, fine: int, radius: int) -> None:
        super().__init__()
        self.across = _layer(coarse, coarse, kernel=(2 * radius + 1, 1)) if radius else None
        self.narrow = nn.Conv2d(coarse, fine, 1, bias=False)
        self.refine = _layer(fine, fine)

    def forward(self, x: Tensor, skip: Tensor, depth: int) -> Tensor:
        if self.across is not None:
            sections, channels, height, width = x.shape
            stacks = x.permute(0, 2, 3, 1).reshape(-1, depth, height * width, channels)
            mixed = self.across(stacks.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
            x = x + mixed.reshape(sections, height, width, channels).permute(0, 3, 1, 2)
        return self.refine(skip + functional.interpolate(self.narrow(x), scale_factor=2))


def _layer(
    inputs: int, outputs: int, kernel: int | tuple[int, int] = 3, stride: int = 1
) -> nn.Sequential:
    sizes = (kernel, kernel) if isinstance(kernel, int) else kernel
    padding = tuple((size - stride) // 2 for size in sizes)
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, sizes, stride, padding, bias=False),
        nn.BatchNorm2d(outputs),
        nn.ReLU(inplace=True),
    )


def _level_width(width: int, level: int) -> int:
    """The width times 1, 1.5, 2, 3, 4, 6…"""
    return width * (2 + level % 2) * 2 ** (level // 2) // 2
