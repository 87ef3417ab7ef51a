"""Fitting a Gaussian scale mixture to any symmetric density."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from glmimaging._base import limits, validation
from glmimaging.factors.mixture import GaussianMixture

MAX_STEPS = 100
NODES_PER_DECADE = 60


def approximate(
    log_density: Callable[[np.ndarray], Any], n_components: int = 12
) -> tuple[GaussianMixture, float]:
    """The mixture of zero-mean Gaussians that is closest to a symmetric density.

    Densities with a sharper peak and heavier tails than a Gaussian are usually matched closely.
    Flat-topped or multimodal ones cannot be, which `error` shows.

    Parameters
    ----------
    log_density : callable
        Maps an array of t to the log-density, up to a constant. It must be symmetric about zero.
    n_components : int
        More are more accurate, and make each sweep a little slower.

    Returns
    -------
    factor : GaussianMixture
    error : float
        The total variation distance: the most by which the probability of any set differs.

    Examples
    --------
    >>> from glmimaging import factors
    >>> factor, error = factors.approximate(lambda t: -abs(t / 0.05) ** 0.7)  # hyper-Laplacian
    >>> error < 0.001
    True
    """
    if not callable(log_density):
        raise ValueError(f"log_density must be a function, got {log_density!r:.80}")
    n_components = validation.integer("n_components", n_components, 1, limits.MIXTURE_COMPONENTS)
    t, mass, widths = _quadrature(log_density)
    weights, stds = _fit(t, mass, widths, n_components)
    order = np.argsort(stds)
    factor = GaussianMixture(weights[order], 0.0, stds[order])
    fitted = factor.weights @ _masses(t, widths, factor.stds)
    return factor, float(np.maximum(mass - fitted, 0).sum())


def _fit(
    t: np.ndarray, mass: np.ndarray, widths: np.ndarray, n_components: int
) -> tuple[np.ndarray, np.ndarray]:
    """Minimises the Hellinger distance, which heeds the tails yet allows an infinite variance."""
    from scipy.optimize import least_squares

    def components(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights, stds = np.exp(logs).reshape(2, -1)
        return weights[:, None] * _masses(t, widths, stds), stds

    def residuals(logs: np.ndarray) -> np.ndarray:
        return np.sqrt(components(logs)[0].sum(axis=0)) - np.sqrt(mass)

    def jacobian(logs: np.ndarray) -> np.ndarray:
        masses, stds = components(logs)
        by_weight = masses / (2 * np.sqrt(masses.sum(axis=0)))
        return np.concatenate([by_weight, by_weight * ((t / stds[:, None]) ** 2 - 1)]).T

    # Start evenly spaced in log t, each component with the mass that is nearest to it.
    low, high = np.log(t[np.searchsorted(mass.cumsum(), [0.01, 0.999])])
    edges = np.linspace(low, high, n_components + 1)
    shares = np.histogram(np.log(t), edges, weights=mass)[0] + 1e-6
    start = np.concatenate([np.log(shares), (edges[1:] + edges[:-1]) / 2])
    bounds = np.repeat([[-40, low - 3], [1, math.log(t[-1]) + 1]], n_components, axis=1)
    fit = least_squares(residuals, start, jacobian, bounds, max_nfev=MAX_STEPS, gtol=1e-12)
    weights, stds = np.exp(fit.x).reshape(2, -1)
    return weights, stds


def _masses(t: np.ndarray, widths: np.ndarray, stds: np.ndarray) -> np.ndarray:
    """The probability of abs(t) at each node, for each Gaussian."""
    exponents = np.maximum(-0.5 * (t / stds[:, None]) ** 2, -300)
    return math.sqrt(2 / math.pi) * widths / stds[:, None] * np.exp(exponents)


def _quadrature(
    log_density: Callable[[np.ndarray], Any],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Geometric nodes that span the density of abs(t), with their probabilities and widths."""
    t = np.logspace(-30, 30, 60 * NODES_PER_DECADE + 1)
    with np.errstate(all="ignore"):
        right, left = (validation.numeric_array("log_density(t)", log_density(s)) for s in (t, -t))
    if right.shape != t.shape:
        raise ValueError("log_density must return one value for each entry of its argument")
    if not (right < np.inf).all() or right.max() == -np.inf:
        raise ValueError("log_density returned NaN or +inf, or is -inf everywhere")
    widths = t * math.log(10) / NODES_PER_DECADE
    mass = widths * np.exp(right - right.max())
    mass /= mass.sum()
    if max(mass[0], mass[-1]) > 1e-7:
        raise ValueError("log_density must be that of a density with a finite integral")
    if not np.allclose(left[mass > 1e-9], right[mass > 1e-9], rtol=1e-5, atol=1e-5):
        raise ValueError("log_density must be symmetric about zero; shift the factor with loc")
    used = slice(*np.searchsorted(mass.cumsum(), [1e-9, 1 - 1e-9]) + np.array([0, 1]))
    return t[used], mass[used] / mass[used].sum(), widths[used]
