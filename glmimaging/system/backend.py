"""The interface between the one Gibbs loop and the code that does its arithmetic."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from glmimaging._base.arrays import Array, Constant, chain_sums, namespace, per_chain, to_numpy
from glmimaging.factors.base import MAX_PRECISION
from glmimaging.model import Term
from glmimaging.system.conjugate_gradient import Solution, conjugate_gradient
from glmimaging.system.reach import Reach


class Stream(NamedTuple):
    """Names the random numbers of one sweep of one group of chains.

    Every draw is a function of these and of its place in the sweep. So there is no generator
    state to save, and results do not depend on which thread or worker runs the group.
    """

    key: tuple[int, int, int, int]  # 32 bits each
    first_chain: int
    iteration: int

    def seed_sequence(self, purpose: int) -> np.random.SeedSequence:
        return np.random.SeedSequence([*self.key, self.first_chain, self.iteration, purpose])


# Purposes, for Stream.seed_sequence.
LATENTS, PERTURBATION, HYPERPARAMETERS, ACCEPTANCE = range(4)


class Latent(NamedTuple):
    """The Gaussians that stand in for one term's factor. Shapes are (chains, *out_shape)."""

    precision: Array
    residual: Array  # the Gaussian's mean minus K x


class ChainArrays(ABC):
    """How chains are stored: all that the driver needs of a backend."""

    name: str
    uses_threads = False  # whether groups of chains should run side by side
    dtype: type[np.floating]

    @abstractmethod
    def asarray(self, array: np.ndarray, dtype: type[np.floating] | None = None) -> Array:
        """`array` as this backend wants it, by default in its working precision."""

    @abstractmethod
    def group_size(self, chains: int) -> int:
        """How many chains to advance together. It must not depend on the machine's load."""

    def squared_distances(self, x: Array, origin: Array) -> np.ndarray:
        """Of each chain."""
        return to_numpy(chain_sums((x - origin) ** 2))

    def accumulate(self, x: Array, centre: Array, sums: Array, squares: Array) -> None:
        """Add x - centre and its square to the float64 arrays `sums` and `squares`."""
        deviation = namespace(x).astype(x, sums.dtype) - centre
        sums += deviation
        squares += deviation * deviation


class Backend(ChainArrays):
    """Draws latents, perturbs and solves for the terms of one model.

    Arrays have one chain to each index of their first axis. Given the latents, x is Gaussian with
    the precision matrix A = sum over terms of K^T diag(precision) K. A backend is shared between
    threads and pickled for workers. What a method returns may be overwritten by the same thread's
    next call of that method.
    """

    def __init__(self, terms: Sequence[Term], dtype: type[np.floating]) -> None:
        self.terms = tuple(terms)
        self.shape = self.terms[0].operator.in_shape
        self.dtype = dtype
        self.reach = Reach(self.terms)
        self._fixed_diagonals: dict[int, tuple[Constant, int]] = {}

    @abstractmethod
    def draw_latents(
        self, x: Array, gains: np.ndarray, stream: Stream
    ) -> tuple[list[Latent], np.ndarray]:
        """Draw every term's latents given x. Also returns each chain's energy at x.

        `gains`, of shape (chains, terms), multiplies the argument of each term's factor.
        """

    @abstractmethod
    def perturb(self, latents: list[Latent], pull: float, noise: float, stream: Stream) -> Array:
        """Sum K^T (pull * precision * residual + noise * sqrt(precision) * standard normal)."""

    def draw_and_perturb(
        self, x: Array, pull: float, noise: float, stream: Stream
    ) -> tuple[list[Latent], np.ndarray, Array]:
        """`draw_latents` with gains of 1, then `perturb`. A backend may do both in one pass."""
        latents, energy = self.draw_latents(x, np.ones((len(x), len(self.terms))), stream)
        return latents, energy, self.perturb(latents, pull, noise, stream)

    @abstractmethod
    def solve(self, latents: list[Latent], right_side: Array, tolerance: float) -> Solution:
        """Solve A x = right_side from zero, by the rule of `conjugate_gradient.threshold`."""

    def solve_blocks(
        self, latents: list[Latent], right_side: Array, tolerance: float, sweep: int
    ) -> Solution:
        """As `solve`, but a few unknowns that change with `sweep` may be held at zero instead.

        That makes a block Gibbs step, which has the same target and may be quicker.
        """
        return self.solve(latents, right_side, tolerance)

    def default_tolerance(self) -> float:
        return self.reach.default_tolerance()

    def multiply(self, latents: list[Latent], x: Array) -> Array:
        """A x."""
        return sum(
            term._operator.apply_gram(x, latent.precision)
            for term, latent in zip(self.terms, latents, strict=True)
        )

    def solve_with_jacobi(
        self, latents: list[Latent], right_side: Array, tolerance: float
    ) -> Solution:
        """The paper's solver, which works for any operator on any device."""
        diagonal = sum(
            self.preconditioner_diagonal(index, latent.precision)
            for index, latent in enumerate(latents)
        )
        multiply, tightening = partial(self.multiply, latents), self.reach.tightening
        return conjugate_gradient(
            multiply, lambda r: r / diagonal, right_side, tolerance, tightening
        )

    def precision_cap(self, term: Term) -> float:
        """The most that a latent's precision may be, in the factor's standard form.

        Rarely a latent is stiff enough to swamp its neighbours in the solver's arithmetic. The cap
        blurs the factor by a thousandth of its scale in float32, and a millionth in float64.
        """
        if term.factor._has_bounded_precision:
            return MAX_PRECISION
        return 1e6 if self.dtype == np.float32 else 1e12

    def preconditioner_diagonal(self, index: int, precision: Array) -> Array:
        """The diagonal that stands in for K^T diag(precision) K of term `index`."""
        term = self.terms[index]
        if term._operator._is_pointwise or not term.factor._is_gaussian:
            return term._operator._preconditioner_diagonal(precision)
        # A Gaussian term's precision changes only by its gain, so compute this once.
        if index not in self._fixed_diagonals:
            weights = term._row_weights()
            diagonal = term._operator._preconditioner_diagonal(weights / (weights.max() or 1.0))
            self._fixed_diagonals[index] = Constant(diagonal), int(weights.argmax())
        fixed, largest = self._fixed_diagonals[index]
        diagonal = fixed.like(precision)
        return diagonal * per_chain(precision.reshape(len(precision), -1)[:, largest], diagonal)
