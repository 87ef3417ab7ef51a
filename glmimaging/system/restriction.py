"""What a posterior may have that no product of Gaussian mixtures can state: bounds and counts."""

import math
from typing import NamedTuple

import numpy as np

from glmimaging._base.arrays import Array, namespace


class Counts(NamedTuple):
    """Poisson data: a row has the likelihood ``t**number * exp(-t)``, where t is `expected`.

    K is the operator of the system's first term, and every array has the shape of its output. That
    term's Gaussian then only stands in for the counts, where a rough picture of them will do.
    """

    numbers: np.ndarray  # with read noise they are fractional, and may be negative
    rate: np.ndarray  # zero, as is the number, where nothing was observed
    background: np.ndarray
    is_saturated: np.ndarray  # there the number is only the least that the count may be

    def expected(self, outputs: np.ndarray) -> np.ndarray:
        """t, from a batch of K x."""
        return self.rate * outputs + self.background


class PointLaw(NamedTuple):
    """Each pixel holds a point or none, on its own. A point's flux has Pareto's distribution."""

    odds: float  # of a point against none
    faintest: float
    slope: float  # the share of the points that exceed a flux falls as this power of it


class Sky(NamedTuple):
    """x is ``levels * u + points``, and the prior's terms act on u. It needs counts."""

    levels: np.ndarray
    law: PointLaw | None  # None if there are no points, which need a blur


class Restriction(NamedTuple):
    """Every entry of x lies between `low` and `high`. With counts, `low` is not negative."""

    low: float = -math.inf
    high: float = math.inf
    counts: Counts | None = None
    sky: Sky | None = None

    def clip(self, x: Array) -> Array:
        return namespace(x).clip(x, self.low, self.high)
