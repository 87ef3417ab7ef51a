"""The Wasserstein-1 distance on the real line."""

from typing import Any

import numpy as np

from glmimaging._base import validation


def wasserstein1(draws: Any, reference: Any, *, weights: Any = None) -> float:
    """The area between the distribution functions of `draws` and of `reference`.

    Parameters
    ----------
    draws : array
        Values of one scalar statistic. All axes are pooled.
    reference : array or distribution
        Other draws, the nodes of a grid, or a continuous SciPy distribution such as
        ``scipy.stats.laplace(scale=0.3)``.
    weights : array, optional
        The probability of each entry of `reference`, up to a factor: a density on an even grid.

    Examples
    --------
    >>> from glmimaging.diagnostics import wasserstein1
    >>> wasserstein1([0.0, 1.0], [0.5, 1.5])
    0.5
    """
    values = np.sort(validation.finite_array("draws", draws), axis=None)
    if hasattr(reference, "cdf"):
        if weights is not None:
            raise ValueError("weights go with an array as the reference, not with a distribution")
        return _to_distribution(values, reference)

    from scipy.stats import wasserstein_distance

    nodes = validation.finite_array("reference", reference)
    if weights is not None:
        weights = validation.finite_array("weights", weights).ravel()
        if weights.size != nodes.size or weights.min() < 0 or weights.max() == 0:
            raise ValueError("weights must be one non-negative number for each reference value")
    return float(wasserstein_distance(values, nodes.ravel(), v_weights=weights))


def _to_distribution(values: np.ndarray, distribution: Any) -> float:
    """By the midpoint rule, on nodes that hold every jump and follow both tails."""
    quantile = getattr(distribution, "ppf", None) or distribution.icdf
    levels = 1 / (1 + np.exp(np.linspace(-25, 25, 4001)))
    nodes = np.union1d(values, quantile(levels))
    middles = (nodes[1:] + nodes[:-1]) / 2
    empirical = np.searchsorted(values, middles) / len(values)
    return float(np.abs(empirical - distribution.cdf(middles)) @ np.diff(nodes))
