"""What is left of the data when no prior holds the image back."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from glmimaging._base.products import inner, length
from glmimaging.operators import Operator

LEAST_FREE_SHARE = 0.15  # of the measurements: what must be redundant to tell the noise
STRIDE, STALL, MOST_ITERATIONS = 10, 0.98, 200  # a fit ends when a stride gains so little


def residuals(operator: Operator, y: np.ndarray, weights: np.ndarray) -> Iterator[np.ndarray]:
    """``weights * (y - A x)`` after each step of conjugate gradients on the normal equations.

    `y` is a batch of the operator's outputs. The steps end only at an exact fit.
    """
    from glmimaging.cpu.operators import kernels_for  # Numba is slow to import

    kernels, batch = kernels_for(operator), y.size // math.prod(operator.out_shape)
    target = (weights * y).reshape(batch, -1)
    norm = length(target) or 1.0
    scales = (np.broadcast_to(weights, y.shape) / weights.max()).astype("f4").reshape(batch, -1)
    residual = (target / norm).astype(np.float32)
    direction, previous = np.zeros((batch, *operator.in_shape), np.float32), math.inf
    while True:
        yield norm * residual.ravel().astype(np.float64)
        gradient = np.zeros_like(direction)
        kernels.add_adjoint(scales * residual, gradient.reshape(batch, -1))
        if (power := inner(gradient, gradient)) < 1e-24:
            return
        direction, previous = gradient + power / previous * direction, power
        change = scales * kernels.apply(direction, np.empty_like(scales))
        # An exact line search keeps the residual from growing once rounding has taken over.
        residual -= inner(change, residual) / inner(change, change) * change


def settled_residual(
    operator: Operator, y: np.ndarray, weights: np.ndarray, enough: float = 0.0
) -> tuple[np.ndarray, int]:
    """The residual once it stalls or its norm is `enough`, and the steps that this took."""
    norms: list[float] = []
    for residual in islice(residuals(operator, y, weights), MOST_ITERATIONS):
        norms.append(length(residual))
        if norms[-1] <= enough or (len(norms) > STRIDE and norms[-1] > STALL * norms[-1 - STRIDE]):
            break
    return residual, len(norms)


class Contradictions(NamedTuple):
    """What no image explains of the data: the faults of the instrument's model, and its noise."""

    of_data: np.ndarray
    of_probe: np.ndarray  # what the same fit leaves of white noise of the stated level
    power: float  # the power of that noise before the fit

    @classmethod
    def of(
        cls,
        operator: Operator,
        y: np.ndarray,
        weights: np.ndarray,
        emphasis: np.ndarray | float = 1.0,
    ) -> "Contradictions":
        """An `emphasis` that evens out the data's density shortens the fits."""
        weights = np.broadcast_to(weights, y.shape)
        probe = np.random.default_rng(0).standard_normal(y.shape) / np.where(weights, weights, 1)
        count, weights = np.sum((weights != 0) * np.square(emphasis)), weights * emphasis
        own, steps = settled_residual(operator, y, weights)
        [with_probe] = deque(islice(residuals(operator, y + probe, weights), steps), maxlen=1)
        return cls(own.reshape(y.shape), (with_probe - own).reshape(y.shape), count)

    def level(self) -> float | None:
        """None if too little is left to tell, as when measurements are fewer than pixels."""
        own, left_over = (inner(each, each) for each in (self.of_data, self.of_probe))
        return math.sqrt(own / left_over) if left_over > LEAST_FREE_SHARE * self.power else None


def unexplained_noise(
    operator: Operator, y: np.ndarray, weights: np.ndarray, emphasis: np.ndarray | float = 1.0
) -> float | None:
    """The level of the noise, in units of ``1 / weights``, from the data's own contradictions."""
    return Contradictions.of(operator, y, weights, emphasis).level()
