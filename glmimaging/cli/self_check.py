"""Short runs whose right answers are known exactly. Each gives a p-value."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import fft, integrate, special, stats

from glmimaging import factors
from glmimaging._base.arrays import to_device
from glmimaging._base.errors import ConvergenceWarning
from glmimaging.model import ProductOfExperts, Term
from glmimaging.operators import DCT, Differences, Identity
from glmimaging.sampling import sample

FALSE_ALARM = 1e-5  # of each check
BURN_IN = 14


def _draws(terms: list[Term], backend: str, device: str | None, **options: Any) -> np.ndarray:
    """The last state of each of two chains."""
    model = ProductOfExperts(terms)
    start = to_device(np.zeros(model.shape, np.float32), device)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # one draw is too few for R-hat
        draws = sample(model, 2, method="gibbs", seed=0, backend=backend, start=start, **options)
    return np.asarray(draws, np.float64)


def check_gaussian(backend: str, device: str | None) -> float:
    """DCT inpainting with a Gaussian prior, whose posterior the DCT makes diagonal."""
    shape, generator = (95, 101), np.random.default_rng(0)
    y, sigma = generator.standard_normal(shape), generator.choice([1.0, 3.0], shape)
    data = Term(DCT(shape), factors.Normal(sigma, loc=y))
    draws = _draws([data, Term(Differences(shape), factors.Normal(1.0))], backend, device)
    rows, columns = (2 - 2 * np.cos(np.pi * np.arange(size) / size) for size in shape)
    precision = sigma**-2 + np.add.outer(rows, columns)
    errors = fft.dctn(draws, axes=(1, 2), norm="ortho") - y / sigma**2 / precision
    tail = stats.chi2.sf(np.sum(precision * errors**2), errors.size)
    return 2 * min(tail, 1 - tail)


def check_factor(
    factor: factors.Factor,
    density: Callable[[np.ndarray], np.ndarray],
    backend: str,
    device: str | None,
) -> float:
    """Many separate pixels with one factor and one datum each, against quadrature."""
    pixels, sigma = Identity((125, 128)), 3.0
    terms = [Term(pixels, factors.Normal(sigma, loc=1.0)), Term(pixels, factor)]
    draws = _draws(terms, backend, device, burn_in=BURN_IN).ravel()
    t = np.linspace(-20, 20, 20_000)
    mass = integrate.cumulative_trapezoid(density(t) * stats.norm.pdf(t, 1, sigma))
    return stats.kstest(draws, lambda value: np.interp(value, t[1:], mass / mass[-1])).pvalue


def check_total_variation(backend: str, device: str | None) -> float:
    """Denoising a blank image. For a density exp(-U), the mean of x_i dU/dx_i is one."""
    # On a GPU, large enough that a program takes more than one block.
    shape = (544, 544) if device not in (None, "cpu") else (96, 96)
    prior = Term(Differences(shape, boundary="circular"), factors.Laplace(1.0))
    terms = [Term(Identity(shape), factors.Normal(1.0)), prior]
    x = _draws(terms, backend, device, burn_in=BURN_IN + 6)
    virial = x**2 + sum(np.abs(x - np.roll(x, 1, axis)) for axis in (1, 2))
    bands = virial.reshape(32, -1).mean(axis=1)  # wide enough to be all but independent
    return stats.ttest_1samp(bands, 1.0).pvalue


CHECKS: dict[str, Callable[[str, str | None], float]] = {
    "Gaussian DCT inpainting": check_gaussian,
    "TV denoising": check_total_variation,
    "Laplace factor": partial(check_factor, factors.Laplace(1.0), stats.laplace.pdf),
    "Student-t factor": partial(check_factor, factors.StudentT(3.0), stats.t(3).pdf),
    "symmetric Gamma factor": partial(
        check_factor,
        factors.SymmetricGamma(1.5, 0.5),
        lambda t: np.abs(t) * special.k1(np.abs(t)),
    ),
    "mixture factor": partial(
        check_factor,
        factors.GaussianMixture([0.5, 0.5], [-0.5, 0.5], [0.8, 1.6]),
        lambda t: stats.norm.pdf(t, -0.5, 0.8) + stats.norm.pdf(t, 0.5, 1.6),
    ),
}
