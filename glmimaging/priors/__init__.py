"""Image priors: thin classes that assemble terms."""

from glmimaging.priors.base import Prior
from glmimaging.priors.gradient import (
    GaussianGradientPrior,
    GMMGradientPrior,
    StudentTGradientPrior,
    TVPrior,
)

__all__ = [
    "GMMGradientPrior",
    "GaussianGradientPrior",
    "Prior",
    "StudentTGradientPrior",
    "TVPrior",
    "default_prior",
]


def default_prior() -> Prior:
    return TVPrior()
