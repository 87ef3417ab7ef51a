"""The CPU's linear solvers: their interfaces, and how a local one serves a whole model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from glmimaging.system.backend import Backend, Latent
from glmimaging.system.conjugate_gradient import Solution
from glmimaging.system.stopping import Stopping


class Solver(ABC):
    """Solves A x = right_side. It is shared between threads and pickled for workers."""

    dtype: type[np.floating] = np.float32
    has_multigrid = False
    name: str  # for the result's record
    values_per_pixel = 12  # that a solve holds

    @abstractmethod
    def solve(
        self, backend: Backend, latents: list[Latent], right_side: np.ndarray, stopping: Stopping
    ) -> Solution: ...

    def solve_blocks(
        self,
        backend: Backend,
        latents: list[Latent],
        right_side: np.ndarray,
        stopping: Stopping,
        sweep: int,
    ) -> Solution:
        """See `Backend.solve_blocks`."""
        return self.solve(backend, latents, right_side, stopping)


class LocalSystem(NamedTuple):
    """Functions of a batch. Each may reuse its result's memory on its next call."""

    multiply: Callable[[np.ndarray], np.ndarray]  # by the local terms alone, without the diagonal
    precondition: Callable[[np.ndarray], np.ndarray]  # for the local terms plus the diagonal


class LocalSolver(ABC):
    """Kernels for a prior's short-range terms plus a diagonal matrix.

    Arrays are contiguous float32 with chains first: a precision for each of the prior's terms, and
    the diagonal and right side in the image's shape.
    """

    has_multigrid = False
    name: str  # of the preconditioner
    values_per_pixel: int

    @abstractmethod
    def solve(
        self,
        precisions: list[np.ndarray],
        diagonal: np.ndarray,
        right_side: np.ndarray,
        stopping: Stopping,
    ) -> Solution:
        """The whole solve, in one kernel."""

    @abstractmethod
    def prepare(self, precisions: list[np.ndarray], diagonal: np.ndarray) -> LocalSystem:
        """The parts of a solve, for models that have other terms too."""


def pointwise_diagonal(
    backend: Backend, latents: list[Latent], right_side: np.ndarray, local_terms: Sequence[int]
) -> np.ndarray:
    """The matrix of all the other terms."""
    parts = [
        backend.preconditioner_diagonal(index, latent.precision)
        for index, latent in enumerate(latents)
        if index not in local_terms
    ]
    return np.ascontiguousarray(sum(parts[1:], parts[0]) if parts else 0 * right_side)


class PointwiseSolver(Solver):
    """When all but the prior's terms are pointwise, the local solver does everything."""

    def __init__(self, local: LocalSolver, local_terms: Sequence[int]) -> None:
        self.local, self.local_terms = local, tuple(local_terms)
        self.name = f"conjugate gradients with {local.name}"
        self.values_per_pixel = local.values_per_pixel

    def solve(
        self, backend: Backend, latents: list[Latent], right_side: np.ndarray, stopping: Stopping
    ) -> Solution:
        precisions = [latents[index].precision for index in self.local_terms]
        diagonal = pointwise_diagonal(backend, latents, right_side, self.local_terms)
        return self.local.solve(precisions, diagonal, right_side, stopping)


class Jacobi(Solver):
    """For any model. Double precision makes up for the weak preconditioner."""

    dtype = np.float64
    name = Backend.solver_name

    def solve(
        self, backend: Backend, latents: list[Latent], right_side: np.ndarray, stopping: Stopping
    ) -> Solution:
        return backend.solve_with_jacobi(latents, right_side, stopping)


class SingleJacobi(Jacobi):
    """For a prior whose kernels work in single precision."""

    dtype = np.float32  # type: ignore[assignment]
