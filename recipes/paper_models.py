"""The paper's four factors and four small topologies, with their exact marginals."""

from typing import Any, NamedTuple

import numpy as np
from scipy import signal, stats

import glmimaging as gi
from glmimaging.factors import Factor

# The mixture is the one that Kuric, Zach, Habring, Unser and Pock used, from their configuration
# at github.com/mkuric/GLM.
FACTORS = {
    "Normal": gi.factors.Normal(0.4),
    "Laplace": gi.factors.Laplace(0.3),
    "Student-t": gi.factors.StudentT(6),
    "Mixture": gi.factors.GaussianMixture(
        weights=[0.1058, 0.0054, 0.0886, 0.0733, 0.0667, 0.0077, 0.0591, 0.3213, 0.2721],
        means=0,
        stds=[0.005, 0.02, 0.025, 0.07, 0.075, 0.27, 0.275, 0.28, 0.285],
    ),
}


def graph(edges: list[tuple[int, int]]) -> np.ndarray:
    """A row for each edge, then the paper's tie-breaking row of ones."""
    operator = gi.operators.GraphEdges(edges)
    identity = np.eye(*operator.in_shape)
    return np.vstack([operator(identity).T, np.ones(len(identity))])


TOPOLOGIES = {
    "Factor": np.ones((1, 1)),
    "Product": np.ones((5, 1)),
    "Loop": graph([(0, 1), (1, 3), (2, 3), (0, 2)]),
    "Grid": graph([(1, 4), (0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (2, 5)]),
}


class Marginal(NamedTuple):
    name: str
    row: np.ndarray  # the statistic is row @ x
    law: Any  # a SciPy distribution


def model(topology: str, factor: Factor) -> gi.ProductOfExperts:
    return gi.ProductOfExperts([gi.Term(TOPOLOGIES[topology], factor)])


def marginals(topology: str, factor: Factor, with_sum: bool = False) -> list[Marginal]:
    """By the paper's supplement: factors in series convolve, and those in parallel multiply."""
    reach = 4 * np.quantile(abs(factor.sample(100_000, seed=0)), 0.999)
    edges = np.linspace(-reach, reach, 2**15)  # of an odd number of cells, one centred on zero
    phi = np.exp(factor.log_density((edges[1:] + edges[:-1]) / 2))

    def series(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
        for other in others:
            first = np.maximum(signal.fftconvolve(first, other, "same"), 0)
        return first

    detour = series(phi, phi, phi)
    rows_and_densities = {
        "Factor": {"": (0, phi)},
        "Product": {"": (0, phi**5)},
        "Loop": {"": (0, phi * detour)},
        "Grid": {
            ", inner edge": (0, phi * detour**2),
            ", outer edge": (1, phi * series(phi * detour, phi, phi)),
        },
    }[topology]
    if with_sum and topology in ("Loop", "Grid"):
        rows_and_densities[", sum"] = (-1, phi)
    return [
        Marginal(topology + name, TOPOLOGIES[topology][row], stats.rv_histogram((density, edges)))
        for name, (row, density) in rows_and_densities.items()
    ]
