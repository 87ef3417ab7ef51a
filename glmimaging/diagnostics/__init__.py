"""Measures of how well a sampler has done."""

from glmimaging.diagnostics.calibration import coverage
from glmimaging.diagnostics.effective_size import ess
from glmimaging.diagnostics.scale_reduction import rhat
from glmimaging.diagnostics.verdict import Diagnostics

__all__ = [
    "Diagnostics",
    "coverage",
    "ess",
    "rhat",
]
