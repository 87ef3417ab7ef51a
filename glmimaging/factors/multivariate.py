"""The mixture of multivariate Gaussians, whose latent is one component for a group of rows."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Array, Constant, Shape, namespace
from glmimaging.factors.base import Factor
from glmimaging.factors.mixture import GPU_BLOCK, MIN_EXPONENT
from glmimaging.factors.random import Random

CPU_BLOCK = 2**20  # numbers that are handled at once
ASYMMETRY = 1e-5  # of a matrix's largest entry; it allows for single precision


class Tables(NamedTuple):
    """Component k has the energy ``|whiteners[k] @ t - centres[k]|**2 / 2 - heights[k]``."""

    dimension: int
    precisions: np.ndarray
    whiteners: Constant  # upper triangular
    centres: Constant
    heights: Constant
    # The mean diagonal of a wide component. The least says little, since a learned mixture may have
    # a component that is all but flat.
    soft_precision: float

    def draw_components(self, vectors: Array, shares: Array) -> tuple[Array, Array]:
        """For each row of `vectors`, its component at a quantile in (0, 1], and its energy."""
        xp = namespace(vectors)
        index, energy = xp.empty_like(shares, dtype=xp.int64), xp.empty_like(shares)
        whiteners = self.whiteners.like(vectors).reshape(-1, self.dimension).T
        for block in blocks_of(vectors, whiteners.shape[1]):
            white = (vectors[block] @ whiteners).reshape(-1, *self.centres.value.shape)
            white -= self.centres.like(vectors)
            exponents = self.heights.like(vectors) - 0.5 * xp.sum(white * white, axis=2)
            top = xp.max(exponents, axis=1, keepdims=True)
            cumulative = xp.exp((exponents - top).clip(MIN_EXPONENT)).cumsum(1)
            index[block] = xp.sum(cumulative < shares[block, None] * cumulative[:, -1:], axis=1)
            energy[block] = -top[:, 0] - xp.log(cumulative[:, -1])
        return index, energy


class MultivariateGaussianMixture(Factor):
    """The density ``sum(weights * N(t - loc; means, covariances))`` of a vector t.

    Use it in a term with ``grouped=True``, whose operator has the entries of t along the first axis
    of its output. The methods for single values take t along the *second* axis, as in an array of
    shape ``(n, dimension)``.

    Parameters
    ----------
    weights : array
        One positive number for each component. They are scaled to sum to one.
    means : array
        Of shape ``(n_components, dimension)``, or anything that broadcasts to it, such as 0.
    covariances : array
        Of shape ``(n_components, dimension, dimension)``, each positive definite.
    loc : float or array
        A shift of the whole mixture.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> along, across = [[1.0, 0.9], [0.9, 1.0]], [[1.0, -0.9], [-0.9, 1.0]]
    >>> cross = gi.factors.MultivariateGaussianMixture([1, 1], 0, [along, across])
    >>> model = gi.ProductOfExperts([gi.Term(np.eye(2), cross, grouped=True)])
    >>> gi.sample(model, 400, seed=0).samples.shape
    (400, 2)
    """

    takes_groups = True
    _arguments = ("weights", "means", "covariances")
    _settled = ("weights", "means", "scale")

    def __init__(self, weights: Any, means: Any, covariances: Any, *, loc: Any = 0.0) -> None:
        weights = np.atleast_1d(validation.positive_array("weights", weights))
        roots = cholesky_factors("covariances", covariances)
        if weights.shape != (len(roots),):
            raise ValueError(f"weights must have a number for each of the {len(roots)} covariances")
        inverses = np.linalg.inv(roots)
        log_heights = np.log(weights) - _log_determinants(roots)
        self._settle(log_heights, means, inverses.mT @ inverses, loc)

    def _settle(self, log_heights: np.ndarray, means: Any, precisions: Any, loc: Any) -> None:
        super().__init__(loc)
        roots = cholesky_factors("precisions", precisions)
        means = validation.finite_array("means", means)
        validation.require_broadcastable("means", means, roots.shape[:2])
        log_weights = log_heights - _log_determinants(roots)
        log_total, dimension = np.logaddexp.reduce(log_weights), roots.shape[1]
        self.weights = np.exp(log_weights - log_total)
        self.means = np.broadcast_to(means, roots.shape[:2]).copy()
        precisions = np.array(precisions, np.float64)
        for array in (self.weights, self.means, precisions):
            array.flags.writeable = False
        self.is_scale_mixture = not self.means.any()
        diagonals = np.einsum("kii->k", precisions) / dimension
        self.largest_precision = float(diagonals.max())
        self._log_peak = log_heights.max() - log_total - dimension / 2 * math.log(2 * math.pi)
        self._tables = Tables(
            dimension,
            precisions,
            Constant(np.ascontiguousarray(roots.mT)),
            Constant(np.einsum("kji,kj->ki", roots, self.means)),
            Constant(log_heights - log_heights.max()),
            float(np.quantile(diagonals, 0.25)),
        )

    @property
    def covariances(self) -> np.ndarray:
        return np.linalg.inv(self._tables.precisions)

    def standard_log_density(self, u: np.ndarray) -> np.ndarray:
        return self._log_peak - self._energy(u)

    def log_density(self, t: Any) -> Array:
        """The normalised log-density of the vectors along the second axis of `t`."""
        return super().log_density(t)[:, 0]

    def standard_sample(self, generator: np.random.Generator, shape: Shape) -> np.ndarray:
        vectors = as_vectors(generator.standard_normal(shape), self._tables.dimension)
        index = generator.choice(len(self.weights), len(vectors), p=self.weights)
        spread = multiply_each(np.linalg.inv(self._tables.whiteners.value), index, vectors)
        return from_vectors(self.means[index] + spread, shape)

    def _energy(self, u: Array) -> Array:
        vectors = as_vectors(u, self._tables.dimension)
        energy = self._tables.draw_components(vectors, 1 + 0 * vectors[:, 0])[1]
        return energy.reshape(len(u), 1, *u.shape[2:])

    def draw_gaussians(self, u: Array, random: Random) -> tuple[Array, Array]:
        """A component is itself a mixture of round Gaussians as narrow as its narrowest axis.

        The samplers draw only the component, which mixes better. This serves a subclass.
        """
        vectors = as_vectors(u, self._tables.dimension)
        index, _ = self._tables.draw_components(vectors, 1 - random.uniform(vectors[:, 0]))
        means, largest, pulls, spreads = (part.like(u) for part in self._as_round_gaussians)
        centres = vectors + multiply_each(pulls, index, means[index] - vectors)
        centres += multiply_each(spreads, index, random.normal(vectors))
        precisions = largest[index][:, None] + 0 * vectors
        return from_vectors(centres, u.shape), from_vectors(precisions, u.shape)

    @cached_property
    def _as_round_gaussians(self) -> tuple[Constant, ...]:
        values, axes = np.linalg.eigh(self._tables.precisions)
        largest = values[:, -1:]
        spreads = axes * (np.sqrt(largest - values) / largest)[:, None]
        pulls = self._tables.precisions / largest[..., None]
        return tuple(map(Constant, (self.means, largest[:, 0], pulls, spreads)))


def tables_of(factor: Any) -> Tables:
    """What the backends need of a `MultivariateGaussianMixture`."""
    return factor._tables  # noqa: SLF001


def from_precisions(log_heights: np.ndarray, precisions: np.ndarray) -> MultivariateGaussianMixture:
    """The mixture proportional to ``sum(exp(log_heights - t @ precisions @ t / 2))``.

    In a product of many overlapping factors the weights can lie beyond floating point.
    """
    mixture = MultivariateGaussianMixture.__new__(MultivariateGaussianMixture)
    mixture._settle(log_heights, 0.0, precisions, 0.0)  # noqa: SLF001
    return mixture


def cholesky_factors(name: str, value: Any) -> np.ndarray:
    matrices = validation.finite_array(name, value)
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2]:
        raise ValueError(
            f"{name} must have the shape (n_components, dimension, dimension), got {matrices.shape}"
        )
    sizes = np.abs(matrices).max(axis=(1, 2), keepdims=True)
    if np.any(np.abs(matrices - matrices.mT) > ASYMMETRY * sizes):
        raise ValueError(f"{name} must be symmetric")
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        raise ValueError(f"{name} must be positive definite") from None


def _log_determinants(triangles: np.ndarray) -> np.ndarray:
    return np.log(np.einsum("kii->ki", triangles)).sum(axis=1)


def as_vectors(u: Array, dimension: int) -> Array:
    """From a batch with the members of each group along its second axis, to a row for each."""
    if u.ndim < 2 or u.shape[1] != dimension:
        raise ValueError(
            f"the mixture is of vectors with {dimension} entries, which must lie along the second "
            f"axis, got the shape {tuple(u.shape)}"
        )
    return namespace(u).moveaxis(u, 1, -1).reshape(-1, dimension)


def from_vectors(vectors: Array, shape: Shape) -> Array:
    return namespace(vectors).moveaxis(vectors.reshape(shape[0], *shape[2:], shape[1]), -1, 1)


def blocks_of(vectors: Array, numbers_each: int) -> Iterator[slice]:
    rows = max(1, (CPU_BLOCK if str(vectors.device) == "cpu" else GPU_BLOCK) // numbers_each)
    return (slice(start, start + rows) for start in range(0, len(vectors), rows))


def multiply_each(matrices: Array, index: Array, vectors: Array) -> Array:
    """``matrices[index[i]] @ vectors[i]`` for each i."""
    products = namespace(vectors).empty_like(vectors)
    for block in blocks_of(vectors, vectors.shape[1] ** 2):
        products[block] = (matrices[index[block]] @ vectors[block, :, None])[..., 0]
    return products
