"""Deblurring with a known kernel."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from glmimaging._base import limits, validation
from glmimaging._base.arrays import Shape
from glmimaging.check.mistakes import Mistake
from glmimaging.check.mistakes.kernel import mistakes_in_kernel
from glmimaging.observation import Observation
from glmimaging.operators import Convolution, Operator
from glmimaging.operators.convolution import checked_kernel, kernel_margins, require_kernel_fits
from glmimaging.operators.padding import PAD_MODES, Margins, padded_shape
from glmimaging.problems.base import Problem

BOUNDARIES = ("unknown", *PAD_MODES)


class DeblurringProblem(Problem):
    """The data is ``scipy.ndimage.convolve(x, kernel)`` plus noise. Results have its shape.

    Parameters
    ----------
    kernel : array
        With one axis for each axis of a channel. It is used as given, so it should sum to one.
    boundary : {"unknown", "circular", "reflect", "mirror", "nearest", "constant"}
        With "unknown" the scene goes on beyond the frame, as in any photograph, and is inferred
        with the rest. "circular" is SciPy's mode "wrap", and the others are its modes of those
        names.
    **options
        `sigma`, `prior` and the other parameters of `Problem`.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> x = np.tile(np.repeat([0.2, 0.8], 16), (32, 1))
    >>> problem = gi.DeblurringProblem(gi.gaussian_kernel(1.0), sigma=0.01, prior=gi.TVPrior())
    >>> problem.posterior_samples(problem.simulate(x, seed=0), seed=0).mean.shape
    (32, 32)
    """

    def __init__(self, kernel: Any, *, boundary: str = "unknown", **options: Any) -> None:
        super().__init__(**options)
        self.kernel = checked_kernel(kernel)
        self.boundary = validation.one_of("boundary", boundary, BOUNDARIES)

    def forward_operator(self, grid: Shape) -> Operator:
        return blur(grid, self.kernel, self.boundary)

    def _may_sharpen(self) -> bool:
        return may_sharpen(self.kernel)

    def _margins(self, grid: Shape) -> Margins:
        return unknown_margins(grid, self.kernel, self.boundary)

    def naive_estimate(
        self, operator: Operator, y: np.ndarray, observed: np.ndarray, grid: Shape
    ) -> np.ndarray:
        return y / kernel_gain(self.kernel)

    def _mistakes(self, observation: Observation, data: np.ndarray) -> Iterable[Mistake]:
        return mistakes_in_kernel(self.kernel, observation.y[observation.mask], self.data_range)

    def _kernel(self) -> np.ndarray:
        return self.kernel

    def _arguments(self) -> dict[str, Any]:
        return {"kernel": self.kernel, "boundary": self.boundary}


def blur(grid: Shape, kernel: np.ndarray, boundary: str, stride: int = 1) -> Operator:
    scene = padded_shape(grid, unknown_margins(grid, kernel, boundary))
    boundary = "valid" if boundary == "unknown" else boundary
    return Convolution(kernel, scene, boundary=boundary, stride=stride)


def unknown_margins(grid: Shape, kernel: np.ndarray, boundary: str) -> Margins:
    require_kernel_fits(kernel, grid)
    scene = math.prod(padded_shape(grid, kernel_margins(kernel)))
    if scene > (most := max(limits.SCENE_PIXELS, limits.SCENE_TO_IMAGE * math.prod(grid))):
        raise ValueError(
            f"kernel has shape {kernel.shape}, too large for an image of shape {grid}: together "
            f"they may span at most {most:,} pixels"
        )
    return kernel_margins(kernel) if boundary == "unknown" else [(0, 0)] * len(grid)


def may_sharpen(kernel: np.ndarray) -> bool:
    """No frequency passes more strongly than the sum of the entries' sizes."""
    return bool(np.abs(kernel).sum() > 1.1 * abs(kernel.sum()))


def kernel_gain(kernel: np.ndarray) -> float:
    """The kernel's sum, unless its entries nearly cancel."""
    return float(max(kernel.sum(), 0.1 * np.abs(kernel).sum(), key=abs))
