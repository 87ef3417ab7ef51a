"""Draws of the error that have the variances which the restorer gave to its Haar bands.

A draw is built from coarse to fine. At each scale it is enlarged smoothly, and gains details that
are independent Gaussians. Those details are the responses whose precisions the network sets, so the
posterior is a Gaussian from which every draw is exact, and costs no solve.
"""

from functools import cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from glmimaging.network import filters
from glmimaging.network.restorer import BANDS, SCALES

_PERIOD = 2**SCALES
SIDE = 8 * _PERIOD
_FITTING_STEPS, _IN_CACHE = 12, 4096
# A square's mean and its details down, across and diagonally, as rows of its four pixels.
_HAAR = torch.tensor([[1.0, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]) / 2


class ErrorField:
    """Errors of unit variance in each pixel of one image, correlated as its `bands` say."""

    def __init__(self, bands: Tensor, shape: tuple[int, ...], kept: Tensor | None = None) -> None:
        """The bands then hold for what is `kept` of each frequency of a square of `SIDE` pixels."""
        self._shape = shape  # of the image, which `bands` may exceed
        of_haar, of_details = (each.to(bands) for each in _responses())
        leakage = (of_haar if kept is None else of_haar * kept.flatten()) @ of_details.T
        self._shares = of_details.sum(1)
        wanted = bands[0].unflatten(0, (BANDS, -1)).exp()
        pooled = functional.avg_pool2d(wanted, 2)  # the fit costs much, and changes slowly
        parts = [_fitted(part, leakage) / part for part in pooled.flatten(1).split(_IN_CACHE, 1)]
        factors = torch.cat(parts, 1).view(pooled.shape)
        self._variances = wanted.mul_(functional.interpolate(factors, wanted.shape[2:]))

    def draw(self, generator: np.random.Generator) -> np.ndarray:
        """Of shape (channels, rows, columns). Each lays its grid anew, so that none shows."""
        # Enlarging is wrong near an edge, so the draw is cut from a wider one.
        top, left = (_PERIOD // 2 + generator.integers(_PERIOD, size=2)).tolist()
        rows, columns = (2 * size for size in self._variances.shape[2:])
        bottom, right = (
            _PERIOD // 2 + -(size + before + _PERIOD // 2) % _PERIOD
            for size, before in ((rows, top), (columns, left))
        )
        margins = left // 2, (right + 1) // 2, top // 2, (bottom + 1) // 2
        variances = functional.pad(self._variances, margins, mode="replicate")
        details, spreads = [], []
        for scale in range(SCALES):
            own = variances[3 * scale : 3 * scale + 3 + (scale == SCALES - 1)]
            own = functional.avg_pool2d(own, 2**scale)
            white = torch.from_numpy(generator.standard_normal(own.shape, np.float32))
            details.append(own.sqrt() * white.to(own))
            spreads.append((self._shares[3 * scale :][: len(own), None, None, None] * own).sum(0))
        variance = spreads.pop()[None]
        while spreads:
            variance = filters.enlarged(variance, 2) + spreads.pop()
        variance = functional.interpolate(variance.mean(1, keepdim=True), scale_factor=2)
        with torch.autocast(variance.device.type, enabled=False):
            error = filters.from_opponent(_assembled(details)) * variance.rsqrt()
        rows, columns = self._shape
        return error[0, :, top : top + rows, left : left + columns].cpu().numpy()


def _fitted(wanted: Tensor, leakage: Tensor) -> Tensor:
    """Smooth details leak into other bands. Richardson-Lucy finds those that add up rightly."""
    variances, back = wanted / leakage.sum(1, keepdim=True), (leakage / leakage.sum(0)).T
    for _ in range(_FITTING_STEPS):
        variances *= back @ (wanted / (leakage @ variances))
    return variances


def _assembled(details: list[Tensor]) -> Tensor:
    """From each scale's, of shape (3, channels, rows, columns). The last has the means too."""
    means = details[-1][3:]
    for own in reversed(details):
        corners = torch.tensordot(_HAAR[1:].T.to(own), own[:3], 1).transpose(0, 1)
        means = filters.enlarged(means, 2) / 2 + functional.pixel_shuffle(corners, 2).transpose(
            0, 1
        )
    return means


@cache
def _responses() -> tuple[Tensor, Tensor]:
    """The spectra of each Haar band, and of the details of unit variance that make it."""
    side = SIDE
    details = [
        torch.zeros(4, BANDS, side >> scale, side >> scale) for scale in range(1, SCALES + 1)
    ]
    scales = [min(band // 3, SCALES - 1) for band in range(BANDS)]
    boxes = torch.zeros(BANDS, side, side)
    for band, scale in enumerate(scales):
        middle, half = side >> (scale + 2), 2**scale
        details[scale][band - 3 * scale, band, middle, middle] = 1
        signs = _HAAR[(band - 3 * scale + 1) % 4].view(2, 2)
        boxes[band, : 2 * half, : 2 * half] = torch.kron(signs, torch.ones(half, half) / half)
    of_haar, of_details = (
        torch.fft.fft2(each).abs().square().flatten(1) for each in (boxes, _assembled(details)[0])
    )
    of_details *= 4.0 ** -(1 + torch.tensor(scales)[:, None]) / side**2
    return of_haar, of_details
