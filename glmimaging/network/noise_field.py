"""The noise as the networks describe it: a level for each pixel, and one spectrum."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from glmimaging.network import filters
from glmimaging.network.colour import power


class NoiseField(NamedTuple):
    level: Tensor
    """Each value's standard deviation, with the shape and the units of the frames."""
    colour: Tensor
    """Of the noise over its level, for each image; see colour.py."""


def fourier_power(colour: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Laid out as `rfft2` lays out an image of `shape`."""
    return power(colour, np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1]), shape)


def coloured(white: Tensor, colour: Tensor) -> Tensor:
    """Noise of about unit variance and of that colour."""
    shape = white.shape[2:]
    spectrum = fourier_power(colour, shape)
    gains = (spectrum / spectrum.mean()).sqrt()
    return filters.from_opponent(torch.fft.irfft2(torch.fft.rfft2(white) * gains, shape))
