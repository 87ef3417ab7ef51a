"""What each output of the networks is fitted by."""

import torch
from torch import Tensor
from torch.nn import functional

from glmimaging.network import filters
from glmimaging.network.colour import LEAST_POWER
from glmimaging.network.noise_field import NoiseField, fourier_power
from glmimaging.network.reach import BLOCK
from glmimaging.network.restorer import BANDS, SCALES, Estimate
from glmimaging.network.surveyor import LEAST_LEVEL

_ERROR_FLOOR = 0.018  # of the noise's variance, so that easy images do not take all the effort
_WIDE_ERRORS = 4  # their extra weight; a bias far below the noise may be much of a faint light


def survey_losses(found: NoiseField, noise: Tensor, counts: Tensor) -> tuple[Tensor, Tensor]:
    """Of the level and of the colour, by their likelihood for `noise` wherever `counts` is one.

    That noise is of another exposure. Given its own, the surveyor would learn each pixel's luck.
    """
    squares = counts * (noise.square() + LEAST_LEVEL**2) / found.level.square()
    level_loss = capped(functional.avg_pool2d(squares, BLOCK), 2.5).mean()
    level_loss += 2 * (counts * found.level.log()).mean()

    scaled = counts * (noise / found.level.detach()).clamp(-8, 8)
    size = scaled.square().mean((1, 2, 3), keepdim=True)
    spectrum = torch.fft.rfft2(filters.to_opponent(scaled) * (size + 1e-9).rsqrt(), norm="ortho")
    seen = spectrum.real.square() + spectrum.imag.square() + LEAST_POWER
    expected = fourier_power(found.colour, noise.shape[2:])
    # Each octave counts about alike, and so do the few frequencies at which stripes lie.
    rows = torch.fft.fftfreq(noise.shape[2])[:, None].to(noise)
    columns = torch.fft.rfftfreq(noise.shape[3]).to(noise)
    weights = (1 + 4 * (rows * columns == 0)) / (torch.hypot(rows, columns) + 0.05)
    whittle = (expected.log() + capped(seen / expected, 12)) * weights / weights.mean()
    return level_loss, torch.where(size > 1e-6, whittle, 0.1 * found.colour.square().mean()).mean()


def restoration_losses(
    estimate: Estimate, wanted: Tensor, level: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Of the mean, the variance and the bands. `wanted` is the correction that gives the truth."""
    error = estimate.correction - wanted
    variance = estimate.variance.detach()
    in_noise = error * torch.maximum(level.square(), variance / 2).rsqrt()
    wide = functional.avg_pool2d(in_noise.clamp(-4, 4), 2 * BLOCK).square().mean((1, 2, 3))
    relative = capped(in_noise.square(), 16).mean((1, 2, 3)) + _WIDE_ERRORS * wide
    # Where the level is far too high, as for a clean image, doing no harm must count for much.
    noise = (wanted / level).square().clamp(max=4).mean((1, 2, 3)).clamp(0.1, 1)
    mean_loss = (relative + _ERROR_FLOOR * noise).log().mean()

    error = error.detach()
    squares = error.square() + (0.01 * level).square()
    variance_loss = (estimate.variance.log() + capped(squares / estimate.variance, 12)).mean()
    scaled = filters.to_opponent((error * variance.rsqrt()).clamp(-6, 6))
    return mean_loss, variance_loss, band_loss(estimate.bands, scaled)


def band_loss(bands: Tensor, error: Tensor) -> Tensor:
    total, channels = error.new_zeros(()), error.shape[1]
    for scale in range(SCALES):
        a, b, c, d = (error[:, :, i::2, j::2] for i in (0, 1) for j in (0, 1))
        error = (a + b + c + d) / 2
        responses = [(a + b - c - d) / 2, (a - b + c - d) / 2, (a - b - c + d) / 2]
        responses += [error] * (scale == SCALES - 1)
        own = bands[:, 3 * scale * channels :][:, : len(responses) * channels]
        own = functional.avg_pool2d(own, 2**scale)
        squares = torch.cat(responses, 1).square() + 1e-3
        total = total + len(responses) * (own + capped(squares * (-own).exp(), 12)).mean()
    return total / BANDS


def capped(squares: Tensor, knee: float) -> Tensor:
    """Logarithmic above `knee`, so that one gross error does not steer a whole step."""
    return squares.clamp(max=knee) + knee * (squares.clamp(min=knee) / knee).log()
