"""Fixed local operations on batches of shape (images, channels, rows, columns)."""

import torch
from torch import Tensor
from torch.nn import functional

from glmimaging.observation.colour import OPPONENT_TO_RGB

_OPPONENT = torch.tensor(OPPONENT_TO_RGB.T, dtype=torch.float32)


def to_opponent(planes: Tensor) -> Tensor:
    """Red, green and blue as brightness and two colour differences. Grey stays as it is."""
    return _mixed(planes, _OPPONENT)


def from_opponent(planes: Tensor) -> Tensor:
    return _mixed(planes, _OPPONENT.T)


def _mixed(planes: Tensor, matrix: Tensor) -> Tensor:
    if planes.shape[1] == 1:
        return planes
    return (matrix.to(planes) @ planes.flatten(2)).view(planes.shape)


def padded(planes: Tensor, width: int) -> Tensor:
    return functional.pad(planes, (width,) * 4, mode="reflect")


def enlarged(planes: Tensor, factor: int) -> Tensor:
    return functional.interpolate(planes, scale_factor=factor, mode="bilinear")


def smoothed(planes: Tensor, spacing: int = 1) -> Tensor:
    """The binomial filter of 3×3 taps that lie `spacing` apart."""
    wide, gap = padded(planes, spacing), 2 * spacing
    rows = (wide[:, :, :-gap] + wide[:, :, gap:]).add_(wide[:, :, spacing:-spacing], alpha=2)
    return (rows[..., :-gap] + rows[..., gap:]).add_(rows[..., spacing:-spacing], alpha=2).div_(16)


def neighbours(planes: Tensor) -> list[Tensor]:
    """Views of each pixel's eight neighbours."""
    wide, (rows, columns) = functional.pad(planes, (1,) * 4, mode="replicate"), planes.shape[2:]
    shifts = [(i, j) for i in range(3) for j in range(3) if (i, j) != (1, 1)]
    return [wide[:, :, i : i + rows, j : j + columns] for i, j in shifts]


def without_spikes(planes: Tensor, slack: Tensor | float) -> Tensor:
    """Each pixel held within `slack` of its second lowest and second highest neighbour.

    A hot pixel, or a pair of them, is cut down. A line, however thin, is not.
    """
    first, second, *others = (each[:, :, 1:-1, 1:-1] for each in neighbours(padded(planes, 1)))
    highest, lowest = torch.maximum(first, second), torch.minimum(first, second)
    high, low = lowest, highest
    for other in others:
        high = torch.maximum(high, torch.minimum(highest, other))
        low = torch.minimum(low, torch.maximum(lowest, other))
        highest, lowest = torch.maximum(highest, other), torch.minimum(lowest, other)
    return planes.clamp(low - slack, high + slack)


def filled(planes: Tensor, weights: Tensor) -> Tensor:
    """Pixels of weight zero take smooth averages of the nearest others."""
    if bool((weights > 0).all()) or max(planes.shape[2:]) == 1:
        return planes
    total, share = (
        functional.avg_pool2d(each, 3, 2, 1, count_include_pad=False)
        for each in (planes * weights, weights)
    )
    coarse = filled(total / share.clamp(min=1e-12), share)
    guess = functional.interpolate(coarse, planes.shape[2:], mode="bilinear", align_corners=True)
    return torch.where(weights > 0, planes, guess)


class _Asinh(torch.autograd.Function):
    """PyTorch's own is not vectorised on the CPU, and takes ten times as long."""

    @staticmethod
    def forward(context: torch.autograd.function.FunctionCtx, values: Tensor) -> Tensor:
        root = values.square().add_(1).sqrt_()
        context.save_for_backward(root)
        return values.abs().add_(root).log_().copysign_(values)

    @staticmethod
    def backward(context: torch.autograd.function.FunctionCtx, gradient: Tensor) -> Tensor:
        return gradient / context.saved_tensors[0]  # type: ignore[attr-defined]


def compressed(values: Tensor) -> Tensor:
    """Linear for values like the noise, and logarithmic far above it."""
    return _Asinh.apply(values / 3) * 3
