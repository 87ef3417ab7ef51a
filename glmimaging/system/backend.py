"""The interface between the one Gibbs loop and the code that does its arithmetic."""

from abc import ABC, abstractmethod
from functools import partial
from typing import NamedTuple

import numpy as np

from glmimaging._base.arrays import Array, Constant, chain_sums, namespace, per_chain, to_numpy
from glmimaging.factors.random import NumpyRandom, Random
from glmimaging.system.conjugate_gradient import Solution, conjugate_gradient
from glmimaging.system.local import LocalModel
from glmimaging.system.patch_updates import PatchUpdates
from glmimaging.system.pixel_updates import ColouredUpdates, PixelUpdates
from glmimaging.system.restricted_updates import coloured_restricted_updates
from glmimaging.system.stopping import Stopping
from glmimaging.system.stream import PERTURBATION, Stream
from glmimaging.system.system import System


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

    def free_device_bytes(self) -> float | None:
        """None unless the chains lie on a device with memory of its own."""
        return None

    def squared_distances(self, x: Array, origin: Array) -> np.ndarray:
        """Of each chain."""
        return to_numpy(chain_sums((x - origin) ** 2))

    def accumulate(
        self, x: Array, centre: Array, sums: Array, squares: Array, variance: Array | None = None
    ) -> None:
        """Add x - centre to `sums`, and its square and any `variance` to `squares`."""
        deviation = namespace(x).astype(x, sums.dtype) - centre
        sums += deviation
        squares += deviation * deviation if variance is None else deviation * deviation + variance

    def accumulate_visits(
        self, x: Array, z: Array, centre: Array, sums: Array, squares: Array, controls: Array
    ) -> None:
        """Add the means over the first axis of d = x - centre, d * d, and z, z * z and d * z."""
        xp = namespace(x)
        d, z = xp.astype(x, sums.dtype) - centre, xp.astype(z, sums.dtype)
        totals = sums, squares, controls[0], controls[1], controls[2]
        for total, values in zip(totals, (d, d * d, z, z * z, d * z), strict=True):
            total += xp.mean(values, axis=0)


class Backend(ChainArrays):
    """Draws latents, perturbs and solves for the terms of one model.

    Arrays have one chain to each index of their first axis. Given the latents, x is Gaussian with
    the precision matrix A = sum over terms of K^T diag(precision) K. A backend is shared between
    threads and pickled for workers. What a method returns may be overwritten by the same thread's
    next call of that method.
    """

    solver_name = "conjugate gradients with Jacobi"  # for the result's record
    has_dear_solves = False  # whether pixel updates beat them even where the posterior is Gaussian

    def __init__(self, system: System, dtype: type[np.floating]) -> None:
        self.system, self.terms, self.shape = system, system.terms, system.shape
        self.dtype = dtype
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
    def solve(self, latents: list[Latent], right_side: Array, stopping: Stopping) -> Solution:
        """Solve A x = right_side from zero, by the rule of `stopping.threshold`."""

    def solve_blocks(
        self, latents: list[Latent], right_side: Array, stopping: Stopping, sweep: int
    ) -> Solution:
        """As `solve`, but a few unknowns that change with `sweep` may be held at zero instead.

        That makes a block Gibbs step, which has the same target and may be quicker.
        """
        return self.solve(latents, right_side, stopping)

    def pixel_updates(self, model: LocalModel) -> PixelUpdates | None:
        """The step that needs no solve, if this backend has one for `model`."""
        if model.priors[0].is_joint:
            updates: ColouredUpdates = PatchUpdates(self.for_joint_terms(), model)
        else:
            updates = ColouredUpdates(self, model)
        return coloured_restricted_updates(updates) if model.restriction else updates

    def for_joint_terms(self) -> "Backend":
        """The backend that takes this one's place in a model with a multivariate mixture."""
        from glmimaging.system.joint import JointBackend

        return JointBackend(self)

    def random(self, stream: Stream) -> Random:
        """A source of this backend's arrays, for plain code."""
        return NumpyRandom(np.random.default_rng(stream.seed_sequence(PERTURBATION)))

    def stopping(self, gains: np.ndarray | None = None) -> Stopping:
        """The rule that this backend's solver needs, at one gain for each term."""
        return self.system.stopping(gains=gains)

    def working_bytes(self) -> float:
        """What one chain needs for each entry of x while it is solved for."""
        return np.dtype(self.dtype).itemsize * (8 * self.system.rows_per_entry + 16)

    def multiply(self, latents: list[Latent], x: Array) -> Array:
        """A x."""
        return sum(
            term.operator.apply_gram(x, latent.precision)
            for term, latent in zip(self.terms, latents, strict=True)
        )

    def solve_with_jacobi(
        self, latents: list[Latent], right_side: Array, stopping: Stopping
    ) -> Solution:
        """The paper's solver, which works for any operator on any device."""
        diagonal = sum(
            self.preconditioner_diagonal(index, latent.precision)
            for index, latent in enumerate(latents)
        )
        multiply = partial(self.multiply, latents)
        return conjugate_gradient(multiply, lambda r: r / diagonal, right_side, stopping)

    def preconditioner_diagonal(self, index: int, precision: Array) -> Array:
        """The diagonal that stands in for K^T diag(precision) K of term `index`."""
        term = self.terms[index]
        if term.is_pointwise or not term.is_gaussian:
            return term.diagonal(precision)
        # A Gaussian term's precision changes only by its gain, so compute this once.
        if index not in self._fixed_diagonals:
            weights = term.row_weights
            diagonal = term.diagonal(weights / (weights.max() or 1.0))
            self._fixed_diagonals[index] = Constant(diagonal), int(weights.argmax())
        fixed, largest = self._fixed_diagonals[index]
        diagonal = fixed.like(precision)
        return diagonal * per_chain(precision.reshape(len(precision), -1)[:, largest], diagonal)
