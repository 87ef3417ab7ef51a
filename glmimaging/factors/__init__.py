"""Densities that are mixtures of Gaussians: the experts of a product."""

from glmimaging.factors.approximation import approximate
from glmimaging.factors.base import Factor
from glmimaging.factors.laplace import Laplace
from glmimaging.factors.mixture import GaussianMixture
from glmimaging.factors.multivariate import MultivariateGaussianMixture
from glmimaging.factors.normal import Normal
from glmimaging.factors.student_t import StudentT
from glmimaging.factors.symmetric_gamma import SymmetricGamma

__all__ = [
    "Factor",
    "GaussianMixture",
    "Laplace",
    "MultivariateGaussianMixture",
    "Normal",
    "StudentT",
    "SymmetricGamma",
    "approximate",
]
