"""Recovering an image from a coarser one."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from glmimaging._base import limits, validation, voice
from glmimaging._base.arrays import Shape
from glmimaging.check.mistakes import Mistake
from glmimaging.check.mistakes.kernel import mistakes_in_kernel
from glmimaging.observation import Observation
from glmimaging.operators import Convolution, Operator
from glmimaging.operators.convolution import checked_kernel
from glmimaging.operators.padding import Margins
from glmimaging.problems.base import Problem
from glmimaging.problems.deblurring import (
    BOUNDARIES,
    blur,
    kernel_gain,
    may_sharpen,
    unknown_margins,
)


class SuperResolutionProblem(Problem):
    """The data is the means of the image's blocks plus noise. Results are `factor` times as large.

    Parameters
    ----------
    factor : int
        The side of a block, along every axis but that of the channels. At most 64.
    kernel : array, optional
        If given, the data is ``scipy.ndimage.convolve(x, kernel)[::factor, ::factor]`` instead.
    boundary : str
        What `kernel` sees beyond the frame, as in `DeblurringProblem`.
    **options
        `sigma`, `prior` and the other parameters of `Problem`.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> y = np.tile(np.linspace(0, 1, 16), (16, 1))
    >>> problem = gi.SuperResolutionProblem(2, sigma=0.01, prior=gi.TVPrior())
    >>> problem.posterior_samples(y, seed=0).mean.shape
    (32, 32)
    """

    def __init__(
        self, factor: int, *, kernel: Any = None, boundary: str = "unknown", **options: Any
    ) -> None:
        super().__init__(**options)
        self.factor = validation.integer("factor", factor)
        limits.at_most("factor", self.factor, limits.FACTOR)
        self.kernel = None if kernel is None else checked_kernel(kernel)
        self.boundary = validation.one_of("boundary", boundary, BOUNDARIES)

    def forward_operator(self, grid: Shape) -> Operator:
        if any(size % self.factor for size in grid):
            name, factor = voice.either(problem="x", restore="the input"), self.factor
            raise ValueError(
                f"{name} has shape {grid}, which {voice.option('factor', factor)} does not divide"
            )
        if self.kernel is not None:
            return blur(grid, self.kernel, self.boundary, self.factor)
        block = np.ones((self.factor,) * len(grid))
        return Convolution(block / block.size, grid, stride=self.factor)

    def image_shape(self, data_shape: Shape) -> Shape:
        return tuple(self.factor * size for size in data_shape)

    def _may_sharpen(self) -> bool:
        return self.kernel is not None and may_sharpen(self.kernel)

    def _margins(self, grid: Shape) -> Margins:
        if self.kernel is None:
            return super()._margins(grid)
        return unknown_margins(grid, self.kernel, self.boundary)

    def naive_estimate(
        self, operator: Operator, y: np.ndarray, observed: np.ndarray, grid: Shape
    ) -> np.ndarray:
        """Each pixel repeated."""
        for axis in range(-len(grid), 0):
            y = np.repeat(y, self.factor, axis)
        return y if self.kernel is None else y / kernel_gain(self.kernel)

    def _mistakes(self, observation: Observation, data: np.ndarray) -> Iterable[Mistake]:
        if self.kernel is None:
            return ()
        # A kernel's shift also says where in its block each sample lies.
        values, leeway = observation.y[observation.mask], (self.factor - 1) / 2
        return mistakes_in_kernel(self.kernel, values, self.data_range, leeway)

    def _kernel(self) -> np.ndarray | None:
        return self.kernel if self.factor == 1 else None

    def _arguments(self) -> dict[str, Any]:
        return {"factor": self.factor, "kernel": self.kernel, "boundary": self.boundary}
