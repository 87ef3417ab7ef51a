"""Recovering an image from some of its DCT coefficients."""

from typing import Any

import numpy as np

from glmimaging import validation
from glmimaging.arrays import Shape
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

    def __init__(self, mask: Any, **options: Any) -> None:
        super().__init__(**options)
        self.mask = validation.boolean_mask("mask", mask)

    def _operator(self, image_shape: Shape) -> Operator:
        return DCT(image_shape)

    def _observed(self) -> np.ndarray:
        return self.mask


def dct_mask(shape: Shape, *, seed: int | None = None) -> np.ndarray:
    """The paper's mask: the lowest third of each axis is kept, and a quarter of the rest dropped."""
    shape = validation.shape_tuple("shape", shape)
    is_high = np.ones(shape, bool)
    is_high[tuple(slice(-(-size // 3)) for size in shape)] = False
    high = np.flatnonzero(is_high)
    generator = np.random.default_rng(validation.seed_or_fresh(seed))
    mask = np.ones(shape, bool)
    mask.flat[generator.choice(high, round(high.size / 4), replace=False)] = False
    return mask
