"""Image priors: thin classes that assemble terms."""

from glmimaging.priors.adapted import AdaptedPrior
from glmimaging.priors.base import Prior
from glmimaging.priors.field_of_experts import FieldOfExpertsPrior
from glmimaging.priors.gradient import (
    GaussianGradientPrior,
    GMMGradientPrior,
    StudentTGradientPrior,
    TVPrior,
)
from glmimaging.priors.network import NetworkPrior
from glmimaging.priors.patch_mixture import PatchMixturePrior

__all__ = [
    "AdaptedPrior",
    "FieldOfExpertsPrior",
    "GMMGradientPrior",
    "GaussianGradientPrior",
    "NetworkPrior",
    "PatchMixturePrior",
    "Prior",
    "StudentTGradientPrior",
    "TVPrior",
    "default_prior",
]


def default_prior() -> Prior:
    return GMMGradientPrior()
