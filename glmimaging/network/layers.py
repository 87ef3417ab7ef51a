"""What both networks are built of."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from glmimaging.network import filters


def channels_last(planes: Tensor) -> Tensor:
    return planes.contiguous(memory_format=torch.channels_last)


def quiet(layer: nn.Conv2d | nn.Linear) -> nn.Module:
    """The layer with small weights, so that training starts from a network that does little."""
    with torch.no_grad():
        for parameter in layer.parameters():
            parameter.mul_(0.1)
    return layer


class Residual(nn.Module):
    def __init__(self, width: int, second_size: int = 3, dilation: int = 1) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3, padding=dilation, dilation=dilation)
        self.second = quiet(nn.Conv2d(width, width, second_size, padding="same", bias=False))

    def forward(self, features: Tensor) -> Tensor:
        return features + self.second(self.first(features).relu_())


class Differences(nn.Module):
    """Learned filters that ignore an offset, at every second pixel."""

    def __init__(self, channels: int, width: int) -> None:
        super().__init__()
        window = torch.hann_window(8, periodic=False)[1:-1]
        taps = torch.randn(width, channels, 6, 6) * torch.outer(window, window)
        self.taps = nn.Parameter(taps * 0.25 / channels**0.5)

    def forward(self, planes: Tensor) -> Tensor:
        # Half precision would lose the noise on a bright ground.
        with torch.autocast(planes.device.type, enabled=False):
            taps = self.taps - self.taps.mean((2, 3), keepdim=True)
            wide = channels_last(filters.padded(filters.to_opponent(planes), 2))
            return channels_last(functional.conv2d(wide, taps, stride=2))
