"""Measures of how well a sampler has done."""

from glmimaging.diagnostics.calibration import coverage
from glmimaging.diagnostics.check import ModelCheck
from glmimaging.diagnostics.correlation import autocorrelation, efficiency
from glmimaging.diagnostics.effective_size import ess
from glmimaging.diagnostics.scale_reduction import rhat
from glmimaging.diagnostics.verdict import Diagnostics
from glmimaging.diagnostics.wasserstein import wasserstein1

__all__ = [
    "Diagnostics",
    "ModelCheck",
    "autocorrelation",
    "coverage",
    "efficiency",
    "ess",
    "rhat",
    "wasserstein1",
]
