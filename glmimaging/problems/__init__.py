"""Inverse problems: thin classes that say how the data was measured."""

from glmimaging.problems.base import Problem
from glmimaging.problems.dct_inpainting import DCTInpaintingProblem, dct_mask
from glmimaging.problems.denoising import DenoisingProblem

__all__ = [
    "DCTInpaintingProblem",
    "DenoisingProblem",
    "Problem",
    "dct_mask",
]
