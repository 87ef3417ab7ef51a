"""Kernels for banks of small filters, and conjugate gradients for their terms plus a diagonal."""

from glmimaging.cpu.filters.correlation import FilterKernels
from glmimaging.cpu.filters.solver import FilterSolver, filter_terms

__all__ = ["FilterKernels", "FilterSolver", "filter_terms"]
