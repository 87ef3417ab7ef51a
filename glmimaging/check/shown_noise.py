"""Puts a problem's data in the form in which it shows its noise: as a noisy image."""

import math

import numpy as np

from glmimaging.check.data_noise import DataNoise, noise_in_data
from glmimaging.check.statement import Statement
from glmimaging.noise.likelihood import Camera

# What a spectrum's gaps leave unknown spreads over the image, and passes for noise if it is larger.
MOST_VARIANCE_WITH_GAPS = 0.5  # of the posterior, over that of the noise that is found
FEWEST_PHOTONS = 3.0  # in a pixel, for the noise of a block to be nearly Gaussian


def noise_shown(
    stated: Statement, mean: np.ndarray, variance: float, sigma: np.ndarray, live: np.ndarray
) -> tuple[DataNoise | None, DataNoise | None]:
    """In the data, and in the difference of red and blue if the noise should be the same there.

    `mean` has the planes of the image, and it and the mean `variance` are in the statement's units.
    """
    if stated.observation.may_sharpen or stated.observation.domain not in (
        "image",
        "dct",
        "k-space",
    ):
        return None, None
    if stated.allows_for_kernel:  # sigma then exceeds the noise on purpose
        return None, None
    if not stated.likelihood.is_independent:
        return _noise_under_correlation(stated, sigma), None
    if stated.observation.domain != "image":
        return _noise_in_spectrum(stated, mean, variance, live), None
    y, axes = stated.observation.values, stated.data_axes
    usable = (
        live & ~stated.likelihood.is_saturated if stated.likelihood.is_saturated.any() else live
    )
    if stated.clipping is not None:
        usable = usable & ~stated.clipping.is_clipped(y)
    if stated.likelihood.camera:
        return _noise_in_counts(y, stated.likelihood.camera, usable, axes), None
    in_planes = noise_in_data(y, sigma, usable, axes)
    if not stated.is_turned:
        return in_planes, None
    sigma = math.sqrt(2) * (sigma[0] if sigma.ndim == y.ndim else sigma)
    return in_planes, noise_in_data(y[0] - y[2], np.asarray(sigma), usable[0] & usable[2], axes)


def _noise_under_correlation(stated: Statement, sigma: np.ndarray) -> DataNoise | None:
    """In the whitened data, unless whitening would lift texture until it passed for noise."""
    whitening, observation = stated.likelihood.whitening, stated.observation
    if whitening is None or observation.domain != "image" or not whitening.is_mostly_flat:
        return None
    whitened = whitening.whitened(observation.y)
    return noise_in_data(whitened, sigma, np.asarray(True), stated.data_axes)


def _noise_in_counts(
    y: np.ndarray, camera: Camera, usable: np.ndarray, axes: int
) -> DataNoise | None:
    """A count is an unbiased estimate of its own variance, to which read noise adds."""
    counts = (y - camera.offset) / camera.gain + (camera.read_std / camera.gain) ** 2
    levels = np.sqrt(np.maximum(counts, 0))
    return noise_in_data(counts, levels, usable, axes, faintest=FEWEST_PHOTONS**0.5)


def _noise_in_spectrum(
    stated: Statement, mean: np.ndarray, variance: float, live: np.ndarray
) -> DataNoise | None:
    """Gaps take the mean's data plus the stated noise, and the whole is transformed back."""
    likelihood = stated.likelihood
    is_gaussian = likelihood.noise.is_gaussian and not likelihood.is_saturated.any()
    if stated.sigma_bounds is not None or stated.sigma.ndim or not is_gaussian:
        return None
    (scale, offset, *_), operator = stated.units, stated.observation.operator
    y, share = stated.observation.values, np.count_nonzero(live) / live.size
    if share < 1:
        mean = offset + scale * mean.reshape(operator.in_shape)
        white = np.random.default_rng(1).standard_normal(live.shape, np.float32)
        y = np.where(live, y, operator(mean) + stated.sigma * white)
    if (image := stated.noisy_image(y)) is None:
        return None
    if (
        noise := noise_in_data(image, stated.sigma, np.asarray(True), len(stated.observation.grid))
    ) is None:
        return None
    # The filling draws the level towards 1. That only makes the bounds safer.
    estimate = math.sqrt(max(1 + (noise.overall.estimate**2 - 1) / share, 0.01))
    unknown = scale**2 * variance / (estimate * stated.sigma) ** 2
    least = noise.overall.least if share == 1 or unknown < MOST_VARIANCE_WITH_GAPS else 0.0
    return noise._replace(overall=noise.overall._replace(estimate=estimate, least=least))
