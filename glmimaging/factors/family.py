"""What may be assumed of a factor, which for a user's subclass is only what its hooks say."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from glmimaging._base.arrays import Array, Origin
from glmimaging._base.attributes import definer, is_ours
from glmimaging.factors.base import Factor


class FactorTraits(NamedTuple):
    # The built-in class whose kernels draw this factor. None for a user's own, and for a subclass
    # that changes the density or the draw.
    family: type[Factor] | None
    can_sample: bool
    origin: Origin | None
    energy: Callable[[Array], Array]
    log_density_and_score: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def factor_traits(factor: Factor) -> FactorTraits:
    density, draw, sample = (
        definer(type(factor), hook)
        for hook in ("standard_log_density", "draw_gaussians", "standard_sample")
    )
    trusted = density if is_ours(density) else Factor
    has_kernels = density is draw and is_ours(density) and factor._has_kernels
    return FactorTraits(
        density if has_kernels else None,
        issubclass(sample, density),
        factor._origin,
        partial(trusted._energy, factor),  # type: ignore[attr-defined]
        partial(trusted._log_density_and_score, factor),  # type: ignore[attr-defined]
    )
