"""Giving back the light of a faint flash, which an estimate of the least error would dim.

Flashes are rare among a network's examples and cost it little, but they are often what a movie was
made to show. So this is a test: the picture stands out where its neighbours agree with each other.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from glmimaging.network import filters
from glmimaging.network.colour import power
from glmimaging.network.neighbours import Neighbours
from glmimaging.network.noise_field import NoiseField


class _Scale(NamedTuple):
    spacings: tuple[int, ...]  # of its smoothing, at half the resolution
    threshold: float  # in standard deviations; higher where there are more places to try
    reach: int


_SCALES = (
    _Scale((1, 1, 1, 2), 3.3, 5),
    _Scale((1, 1, 1), 3.8, 3),
    _Scale((1,), 4.1, 3),
)
_SPREAD_OUT = 1.3  # makes up for the light that smoothing carries out of a flash
_AGREEING = 1.6  # the neighbours' spread, over the noise's, up to which it may be chance
_DISAGREEING = 2.5  # times that
_BRIGHTEST = 6.0  # times the noise; the gate keeps a brighter flash by itself
_LEFT_OUT = 1.3  # standard deviations, below which the estimate has the flash already
_LEAST_GROUPS = 3


def given_back(
    residual: Tensor, noise: NoiseField, neighbours: Neighbours
) -> tuple[Tensor, Tensor]:
    """What to add to the mean and the variance of one picture. `residual` is data less mean."""
    level = noise.level.square().mean(1, keepdim=True).sqrt()
    missed = residual.mean(1, keepdim=True) / level
    others = neighbours.differences.unflatten(1, (-1, residual.shape[1])).mean(2) / level + missed
    planes = functional.avg_pool2d(torch.cat([missed, others], 1), 2)
    sizes = 1 / neighbours.covariance.diagonal(0, 1, 2)[:, 1:, None, None].clamp(min=0.1)
    counts = sizes * (functional.avg_pool2d(neighbours.variances, 2) > 0)
    *noises, finest = _noise_left(noise.colour)
    light, variance = torch.zeros_like(missed), torch.zeros_like(missed)
    finer_ones = zip((*_SCALES[1:], None), (*noises[1:], finest), strict=True)
    for scale, own, (finer, let_in) in zip(_SCALES, noises, finer_ones, strict=True):
        where = filters.enlarged(_found(planes, counts, neighbours.covariance, scale, own), 2)
        if finer:
            soft = filters.enlarged(_smoothed(functional.avg_pool2d(missed - light, 2), finer), 2)
        else:
            soft = filters.smoothed(missed - light)
        light += _SPREAD_OUT * where * soft
        variance = torch.maximum(variance, where * let_in)
    # The noise comes back with the light, whose shape is not sure either.
    variance = _SPREAD_OUT**2 * variance + 0.1 * filters.smoothed(light.square())
    return light * level, variance * level**2


def _noise_left(colour: Tensor) -> list[Tensor]:
    """Its variance in the brightness at each scale, and after one smoothing of the pixels."""
    line = (np.arange(32) + 0.5) / 64
    spectrum = power(colour, line, line, (64, 64))[0]
    spectrum = spectrum[0] / spectrum.mean() / len(spectrum)
    pooled = np.cos(np.pi * line) ** 2
    steps = [np.cos(2 * np.pi * np.outer(each.spacings, line)) ** 4 for each in _SCALES]
    gains = torch.from_numpy(np.stack([*(pooled * a.prod(0) for a in steps), pooled**2])).to(colour)
    return [each @ spectrum @ each / spectrum.numel() for each in gains]


def _found(
    planes: Tensor, counts: Tensor, covariance: Tensor, scale: _Scale, noise: Tensor
) -> Tensor:
    """How surely each place lies in a flash. The planes are each source less the mean."""
    groups = (counts > 0.5).sum(1, keepdim=True)
    weights = counts / counts.sum(1, keepdim=True).clamp(min=1e-6)
    contrast = functional.pad(-weights, (0, 0, 0, 0, 1, 0), value=1.0)
    mixed = (covariance @ contrast.flatten(2)).view_as(contrast)
    of_contrast = (contrast * mixed).sum(1, keepdim=True).clamp(min=0.05)

    own, others = (_smoothed(planes, scale) * noise.rsqrt()).tensor_split((1,), 1)
    usual = (weights * others).sum(1, keepdim=True)
    spread = (counts * (others - usual).square()).sum(1, keepdim=True) / (groups - 1).clamp(1)
    spread = (filters.smoothed(filters.smoothed(spread, 2), 3) / _AGREEING).clamp(min=1)
    excess = (own - usual) * (of_contrast * spread).rsqrt()
    sure = torch.sigmoid(6 * (excess.abs() - scale.threshold)) * (groups >= _LEAST_GROUPS)
    sure *= torch.sigmoid(6 * (own * excess.sign() - _LEFT_OUT))
    # Unrelated neighbours may agree roughly by chance.
    is_in_range = (usual * noise.sqrt()).abs() < _BRIGHTEST
    sure *= torch.sigmoid(4 * (_DISAGREEING - spread)) * is_in_range
    return functional.max_pool2d(sure, scale.reach, 1, scale.reach // 2)


def _smoothed(planes: Tensor, scale: _Scale) -> Tensor:
    """With zeros beyond the edges, where a mirror would double the noise."""
    width = sum(scale.spacings)
    planes = functional.pad(planes, (width,) * 4)
    for spacing in scale.spacings:
        planes = filters.smoothed(planes, spacing)
    return planes[:, :, width:-width, width:-width]
