"""The priors that a stored record can make again."""

from typing import Any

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

# With the arguments that a prior's file must state. Left out, they would become the shipped ones.
REQUIRED: dict[type[Prior], tuple[str, ...]] = {
    AdaptedPrior: ("shape", "stds"),
    GaussianGradientPrior: ("scale",),
    TVPrior: ("scale",),
    StudentTGradientPrior: ("df", "scale"),
    GMMGradientPrior: ("weights", "stds"),
    FieldOfExpertsPrior: ("filters", "weights", "stds"),
    PatchMixturePrior: (),
    NetworkPrior: ("weights",),
}
KINDS = {kind.__name__: kind for kind in REQUIRED}


def prior_from(record: dict[str, Any]) -> Prior:
    """From what `Prior.record` gave."""
    arguments = dict(record)
    if (name := arguments.pop("type", None)) not in KINDS:
        raise ValueError(f"only glmimaging's own priors can be made again, not {name!r:.80}")
    return KINDS[name](**arguments)
