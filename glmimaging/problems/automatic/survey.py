"""The data as every automatic choice sees it."""

# ruff: noqa: SLF001
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from glmimaging._base import validation
from glmimaging.operators import Identity, Operator
from glmimaging.operators.reshaped import reshaped
from glmimaging.operators.structure import family_of
from glmimaging.problems.missing import filled_from_nearest
from glmimaging.problems.units import default_data_range

if TYPE_CHECKING:
    from glmimaging.problems.base import Problem

LEAST_OBSERVED = 0.95  # of the data, for its spectrum to show once the gaps are filled


class Survey:
    """Arrays are planes (see layout.py), in the user's units. `problem` is filled in as it goes."""

    def __init__(self, problem: "Problem", data: np.ndarray, missing: np.ndarray | None) -> None:
        self.problem, self.data = problem, data
        self.layout = problem._layouts()[1]
        self._result_shape = problem._result_shape(data.shape)
        self.grid = problem._grid(self._result_shape)
        self.margins = problem._margins(self.grid)
        observed = problem._observed_in("y", data.shape)
        if missing is not None:
            observed = observed & ~self.layout.spread("y", missing, data.shape)
            if not observed.any():
                raise ValueError("y is NaN or masked wherever it should have been observed")
        self.y = np.where(observed, self.layout.to_planes(data), 0).astype(np.float64, copy=False)
        validation.require_finite("y", self.layout.from_planes(self.y))
        self.observed = np.broadcast_to(observed, self.y.shape)
        self.axes = self.y.ndim - len(self.layout.leading_shape(data.shape))
        # Whether the data looks like an image, so that its flat parts show the noise.
        self.is_picture = (
            problem._domain == "image" and not self.layout.is_complex and not problem._may_sharpen()
        )

    @cached_property
    def operator(self) -> Operator:
        return self.problem._measurement(self._result_shape)

    @property
    def is_direct(self) -> bool:
        """Whether the data is the image plus noise."""
        return family_of(self.problem.forward_operator(self.grid)) is Identity

    @property
    def kernel(self) -> np.ndarray | None:
        """Of a blur that leaves the image its shape."""
        has_same_shape = self.y.shape[-self.axes :] == self.grid
        return getattr(self.problem, "kernel", None) if has_same_shape else None

    @property
    def is_colour(self) -> bool:
        """Whether the prior will act on opponent colours, given the noise chosen so far."""
        return self.problem._in_opponent_colours(self.data.shape)

    @property
    def scale(self) -> float:
        return float(self.problem.data_range or default_data_range(self.data.dtype))

    def filled(self, planes: np.ndarray) -> np.ndarray:
        if self.observed.all():
            return planes
        return filled_from_nearest(planes, self.observed, planes.shape[-self.axes :])

    def naive_estimate(self, planes: np.ndarray) -> np.ndarray:
        """The image with no prior, if the data were `planes`."""
        if self.problem._domain in ("image", "sinogram"):
            planes = self.filled(planes)
        operator = reshaped(self.operator, self.operator.in_shape, planes.shape)
        return self.problem.naive_estimate(operator, planes, self.observed, self.grid)


def rounded(value: float, digits: int = 3) -> float:
    """Choices are rounded, so that what a command prints repeats the run exactly."""
    return float(f"{value:.{digits}g}")
