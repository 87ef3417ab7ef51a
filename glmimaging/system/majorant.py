"""A diagonal D that is at least B = A^T W A, and noise with the covariance D - B."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from glmimaging._base.arrays import Array, Constant, namespace
from glmimaging.operators import DCT, Convolution, Fourier, Operator
from glmimaging.operators.per_channel import PerChannel
from glmimaging.operators.radon import Projection
from glmimaging.operators.reshaped import Reshaped
from glmimaging.operators.structure import family_of

LEAST_MAJORANT = 1e-5  # of the largest; it covers the rounding of B where no data reaches
# With this margin over B, a polynomial of this degree is within 0.07% of the root of D - B.
MARGIN_FOR_ROOT, DEGREE_OF_ROOT = 1.3, 4
POWER_ITERATIONS = 30
ROUNDING = 1e-9  # of an operator's largest response

# Operators whose A^T A is diagonal, and those that have no negative entry.
_KEEP_PIXELS_APART: tuple[type[Operator], ...] = (DCT, Fourier)
_NON_NEGATIVE: tuple[type[Operator], ...] = (Projection,)


def one_channel(operator: Operator) -> Operator:
    """The operator that `operator` applies to each of its channels, if it keeps them apart."""
    while isinstance(operator, Reshaped) or (
        isinstance(operator, PerChannel) and operator.mixing is None
    ):
        operator = operator.operator
    return operator


def has_known_majorant(operator: Operator) -> bool:
    """Whether its structure gives a tight one."""
    return family_of(one_channel(operator)) in (Convolution, *_KEEP_PIXELS_APART, *_NON_NEGATIVE)


def has_negative_entries(operator: Operator) -> bool:
    """For a user's own operator, as far as images of a few bright points can show."""
    operator = one_channel(operator)
    if family_of(operator) in _NON_NEGATIVE:
        return False
    if family_of(operator) is Convolution and isinstance(operator, Convolution):
        return bool(operator.kernel.min() < 0)
    ranks = np.random.default_rng(0).random((8, *operator.in_shape))
    shares = np.geomspace(1 / ranks[0].size, 0.3, len(ranks))
    probes = [rank <= np.quantile(rank, share) for rank, share in zip(ranks, shares, strict=True)]
    responses = operator.apply(np.array(probes, np.float64))
    rounding = ROUNDING if responses.dtype == np.float64 else 1e-5
    return bool(responses.min() < -rounding * np.abs(responses).max())


class Majorant:
    """The least D that is cheap to find, for any weights of the rows of one operator.

    For any positive v, a symmetric B is at most the diagonal of ``|B| v / v``. With v the `spreads`
    that the prior allows, D is small at the loose pixels, which need it, and large at the stiff.
    """

    def __init__(
        self, operator: Operator, spreads: np.ndarray | float = 1.0, is_unsigned: bool = False
    ) -> None:
        """`is_unsigned` says that the operator is already known to have no negative entry."""
        self._spreads = Constant(spreads)
        self._in_shape, single = operator.in_shape, one_channel(operator)
        self._operator, self._is_unsigned = single, False
        self._of_even_weights: Constant | None = None  # of 1
        if family_of(single) in _KEEP_PIXELS_APART:
            ones = np.ones((1, *single.in_shape))
            self._of_even_weights = Constant(single.apply_adjoint(single.apply(ones)).ravel())
        elif is_unsigned or not has_negative_entries(single):
            self._is_unsigned = True
        elif family_of(single) is Convolution and isinstance(single, Convolution):
            kernel, boundary, stride = np.abs(single.kernel), single.boundary, single.stride
            self._operator = Convolution(kernel, single.in_shape, boundary=boundary, stride=stride)
        else:
            self._of_even_weights = Constant(
                np.full(math.prod(single.in_shape), _squared_norm(single))
            )

    def __call__(self, weights: Array, multiply: Callable[[Array], Array] | None = None) -> Array:
        """For a batch of weights. `multiply` may give a quick way to apply their B."""
        xp, operator = namespace(weights), self._operator
        ones = xp.ones((len(weights), *self._in_shape), dtype=weights.dtype, device=weights.device)
        spreads = ones * self._spreads.like(weights)
        planes = weights.reshape(-1, *operator.out_shape)
        if self._of_even_weights:
            largest = xp.max(planes.reshape(len(planes), -1), axis=1, keepdims=True)
            sums = largest * self._of_even_weights.like(weights)
        elif multiply and self._is_unsigned:
            sums = multiply(spreads) / spreads
        else:
            sums = operator.apply_gram(spreads.reshape(-1, *operator.in_shape), planes)
            sums = sums.reshape(ones.shape) / spreads
        sums = sums.reshape(len(ones), -1)
        least = LEAST_MAJORANT * xp.max(sums, axis=1, keepdims=True)
        return xp.maximum(sums, least).reshape(ones.shape)


def _squared_norm(operator: Operator) -> float:
    """It falls short by far less than the margin that is put on it."""
    vector = np.random.default_rng(0).standard_normal(operator.in_shape)
    for _ in range(POWER_ITERATIONS):
        vector = operator.H(operator(vector / np.linalg.norm(vector)))
    return float(np.linalg.norm(vector))


@cache
def root_coefficients() -> list[float]:
    """Of the polynomial for ``sqrt(1 - t)`` on the spectrum of B / D, highest power first."""
    ends = [0, 1 / MARGIN_FOR_ROOT]
    series = np.polynomial.Chebyshev.interpolate(lambda t: np.sqrt(1 - t), DEGREE_OF_ROOT, ends)
    return series.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()


def noise_of_gap(diagonal: Array, multiply: Callable[[Array], Array], normal: Array) -> Array:
    """Of the covariance D - B, for a D with `MARGIN_FOR_ROOT`. `multiply` applies B."""
    white = namespace(normal).sqrt(diagonal) * normal
    highest, *others = root_coefficients()
    noise = highest * white
    for coefficient in others:
        noise = multiply(noise / diagonal) + coefficient * white
    return noise
