"""Filling in missing pixels."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Shape
from glmimaging.check.mistakes import Mistake
from glmimaging.check.mistakes.mask import mistake_in_mask
from glmimaging.observation import Observation
from glmimaging.observation.missing import filled_from_nearest
from glmimaging.operators import Identity, Operator
from glmimaging.problems.base import Problem


class InpaintingProblem(Problem):
    """The data is some of the image's pixels plus noise, in the image's shape.

    Parameters
    ----------
    mask : array of bool
        True where a pixel was observed. Other entries of the data are ignored, NaN included. It has
        the shape of the data, or of one channel.
    **options
        `sigma`, `prior` and the other parameters of `Problem`.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> x = np.tile(np.linspace(0, 1, 32), (32, 1))
    >>> problem = gi.InpaintingProblem(gi.random_mask(x.shape, 0.5, seed=0), sigma=0.02)
    >>> problem.posterior_samples(problem.simulate(x, seed=0), seed=0).psnr(x) > 30
    True
    """

    def __init__(self, mask: Any, **options: Any) -> None:
        self.mask = validation.boolean_mask("mask", mask)
        super().__init__(**options)

    def forward_operator(self, grid: Shape) -> Operator:
        return Identity(grid)

    def observed_entries(self) -> np.ndarray:
        return self.mask

    def naive_estimate(
        self, operator: Operator, y: np.ndarray, observed: np.ndarray, grid: Shape
    ) -> np.ndarray:
        return filled_from_nearest(y, observed, grid)

    def _arguments(self) -> dict[str, Any]:
        return {"mask": self.mask}

    def _links_planes(self) -> bool:
        return self._has_own_operator()

    def _mistakes(self, observation: Observation, data: np.ndarray) -> Iterable[Mistake]:
        layout, mask = observation.layout, observation.spread("mask", self.mask)
        return mistake_in_mask(layout.to_planes(data), mask, observation.data_axes)
