"""Conjugate gradients for weighted differences on a grid plus a diagonal."""

from glmimaging.cpu.grid.solver import GridSolver

__all__ = ["GridSolver"]
