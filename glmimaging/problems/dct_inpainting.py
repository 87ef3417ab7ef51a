"""Recovering an image from some of its DCT coefficients."""

from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Shape
from glmimaging.operators import DCT, Operator
from glmimaging.problems.base import Problem


class DCTInpaintingProblem(Problem):
    """The data is the image's orthonormal DCT-II plus noise, in the image's shape.

    Parameters
    ----------
    mask : array of bool
        True where a coefficient was observed, which the first (DC) one must be. Other entries of
        the data are ignored.
    **options
        `sigma`, `prior` and the other parameters of `Problem`.
    """

    _domain = "dct"

    def __init__(self, mask: Any, **options: Any) -> None:
        self.mask = validation.boolean_mask("mask", mask)
        super().__init__(**options)

    def forward_operator(self, grid: Shape) -> Operator:
        return DCT(grid)

    def observed_entries(self) -> np.ndarray:
        return self.mask

    def _arguments(self) -> dict[str, Any]:
        return {"mask": self.mask}
