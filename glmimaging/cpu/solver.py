"""The CPU's linear solvers: their interfaces, and how a local one serves a whole model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from glmimaging.backend import Backend, Latent
from glmimaging.conjugate_gradient import Solution, conjugate_gradient


class Solver(ABC):
    """Solves A x = right_side. It is shared between threads and pickled for workers."""

    dtype: type[np.floating] = np.float32

    @abstractmethod
    def solve(
        self, backend: Backend, latents: list[Latent], right_side: np.ndarray, tolerance: float
    ) -> Solution: ...


class LocalSystem(NamedTuple):
    """Functions of a batch. Each may reuse its result's memory on its next call."""

    multiply: Callable[[np.ndarray], np.ndarray]  # by the local terms alone, without the diagonal
    precondition: Callable[[np.ndarray], np.ndarray]  # for the local terms plus the diagonal


class LocalSolver(ABC):
    """Kernels for a prior's short-range terms plus a diagonal matrix.

    Arrays are contiguous float32 with chains first: a precision for each of the prior's terms, and
    the diagonal and right side in the image's shape.
    """

    @abstractmethod
    def solve(
        self,
        precisions: list[np.ndarray],
        diagonal: np.ndarray,
        right_side: np.ndarray,
        tolerance: float,
    ) -> Solution:
        """The whole solve, in one kernel."""

    @abstractmethod
    def prepare(self, precisions: list[np.ndarray], diagonal: np.ndarray) -> LocalSystem:
        """The parts of a solve, for models that have other terms too."""


class PriorPreconditioned(Solver):
    """Conjugate gradients in which all but the prior's terms count as a diagonal.

    For pointwise terms that is exact, and the local solver does everything.
    """

    def __init__(self, local: LocalSolver, local_terms: Sequence[int]) -> None:
        self.local, self.local_terms = local, tuple(local_terms)

    def solve(
        self, backend: Backend, latents: list[Latent], right_side: np.ndarray, tolerance: float
    ) -> Solution:
        precisions = [latents[index].precision for index in self.local_terms]
        others = [
            (index, term._operator, latents[index].precision)
            for index, term in enumerate(backend.terms)
            if index not in self.local_terms
        ]
        parts = [backend.preconditioner_diagonal(index, weights) for index, _, weights in others]
        diagonal = np.ascontiguousarray(sum(parts[1:], parts[0]) if parts else 0 * right_side)
        if all(operator._is_pointwise for _, operator, _ in others):
            return self.local.solve(precisions, diagonal, right_side, tolerance)

        system = self.local.prepare(precisions, diagonal)

        def multiply(x: np.ndarray) -> np.ndarray:
            product = system.multiply(x)
            for _, operator, weights in others:
                product += operator.apply_gram(x, weights)
            return product

        return conjugate_gradient(multiply, system.precondition, right_side, tolerance)


class Jacobi(Solver):
    """For any model. Double precision makes up for the weak preconditioner."""

    dtype = np.float64

    def solve(
        self, backend: Backend, latents: list[Latent], right_side: np.ndarray, tolerance: float
    ) -> Solution:
        return backend.solve_with_jacobi(latents, right_side, tolerance)
