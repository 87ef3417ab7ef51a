"""The prior with learned filters."""

from typing import Any

import numpy as np

from glmimaging import factors
from glmimaging._base import validation
from glmimaging._base.arrays import Shape
from glmimaging.model import Term
from glmimaging.operators import FilterBank
from glmimaging.priors.base import Prior
from glmimaging.priors.shipped import shipped

# Of a filter's length. It lets through filters that were rounded to four decimals.
ZERO_SUM_TOLERANCE = 1e-3


class FieldOfExpertsPrior(Prior):
    """Small filters, each with a scale mixture of Gaussians on its response at every pixel.

    It knows about slopes, lines and oriented edges, which a prior on differences does not. It
    costs more than those, and less than a mixture on patches. It is for images with two axes [1]_.

    Parameters
    ----------
    filters : array, optional
        Of shape ``(n_filters, height, width)``. Each must sum to zero.
    weights, stds : array, optional
        Of shape ``(n_filters, n_components)``, or one row for all filters, for intensities that
        span 0 to 1. Give all three arrays, or none for those learned from natural images.
    strength : float or "auto"
        The prior f(x) becomes f(strength * x), so larger values smooth more. With "auto", a
        problem infers it from the data.
    boundary : {"free", "circular"}
        With "free", a filter that overhangs the border sees the image's reflection, so opposite
        sides are not linked. With "circular", it wraps around.

    References
    ----------
    .. [1] Schmidt, Gao, Roth, "A Generative Perspective on MRFs in Low-Level Vision", CVPR 2010.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> x = np.tile(np.repeat([0.2, 0.8], 16), (32, 1))
    >>> problem = gi.DenoisingProblem(sigma=0.1, prior=gi.FieldOfExpertsPrior())
    >>> problem.posterior_samples(problem.simulate(x, seed=0), seed=0).psnr(x) > 30
    True
    """

    def __init__(
        self,
        filters: Any = None,
        weights: Any = None,
        stds: Any = None,
        *,
        strength: float | str = 1.0,
        boundary: str = "free",
    ) -> None:
        super().__init__(strength, boundary)
        given = [value is not None for value in (filters, weights, stds)]
        if any(given) and not all(given):
            raise ValueError("give all of filters, weights and stds, or none for the learned ones")
        self.is_shipped = filters is None
        if filters is None:
            filters, weights, stds = (shipped("foe")[key] for key in ("filters", "weights", "stds"))
        self.filters = _zero_sum_filters(filters)
        weights = _one_row_each("weights", weights, len(self.filters))
        stds = _one_row_each("stds", stds, len(self.filters))
        experts = [factors.GaussianMixture(w, 0.0, s) for w, s in zip(weights, stds, strict=True)]
        self.weights = np.array([expert.weights for expert in experts])
        self.stds = np.array([expert.stds for expert in experts])

    def unit_terms(self, shape: Shape, plane_axes: int) -> list[Term]:
        if len(shape) - plane_axes != 2:
            raise ValueError(
                f"FieldOfExpertsPrior is for images with two axes, got the shape "
                f"{shape[plane_axes:]}; GMMGradientPrior takes signals and volumes"
            )
        # Windows that lie wholly inside would leave the border's pixels almost unconstrained.
        boundary = "reflect" if self.boundary == "free" else self.boundary
        return [
            Term(FilterBank(f[None], shape, boundary=boundary), factors.GaussianMixture(w, 0.0, s))
            for f, w, s in zip(self.filters, self.weights, self.stds, strict=True)
        ]

    def parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name).tolist() for name in ("filters", "weights", "stds")}

    def __repr__(self) -> str:
        count, height, width = self.filters.shape
        return (
            f"<FieldOfExpertsPrior: {count} filters of {height}x{width}, "
            f"strength={self.strength!r}, boundary={self.boundary!r}>"
        )


def _zero_sum_filters(value: Any) -> np.ndarray:
    filters = validation.finite_array("filters", value)
    if filters.ndim != 3:
        raise ValueError(f"filters must have the shape (n, height, width), got {filters.shape}")
    lengths, sums = np.linalg.norm(filters, axis=(1, 2)), np.abs(filters.sum(axis=(1, 2)))
    if np.any(sums >= ZERO_SUM_TOLERANCE * lengths):
        raise ValueError(
            "filters must each sum to zero, without being all zero, since a prior ignores the "
            "image's mean"
        )
    # Filters that are exact already stay bit for bit as they are, through saving and loading too.
    is_exact = np.all(sums < 1e-14 * lengths)
    return filters if is_exact else filters - filters.mean(axis=(1, 2), keepdims=True)


def _one_row_each(name: str, value: Any, count: int) -> np.ndarray:
    rows = np.atleast_2d(validation.finite_array(name, value))
    if rows.ndim != 2 or len(rows) not in (1, count):
        raise ValueError(f"{name} must have a row for each of the {count} filters, or one for all")
    return np.broadcast_to(rows, (count, rows.shape[1]))
