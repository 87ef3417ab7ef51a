"""The Gibbs sampler's arithmetic for models with a mixture of multivariate Gaussians.

Given its components, such a term is a Gaussian one on whitened rows, whose operator changes with
every sweep. This is the plain code, for NumPy and PyTorch. Backends replace parts of it.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from glmimaging._base.arrays import Array, Constant, chain_sums, namespace, per_chain, to_numpy
from glmimaging.factors.multivariate import as_vectors, from_vectors, multiply_each, tables_of
from glmimaging.factors.random import Random
from glmimaging.system.backend import Backend, Latent
from glmimaging.system.conjugate_gradient import Solution, conjugate_gradient
from glmimaging.system.patch_stencil import PatchStencil, is_patch_prior
from glmimaging.system.stopping import Stopping
from glmimaging.system.stream import Stream

LATENT_PART = 2**20  # of a stream, apart from those that pixel updates take


class JointLatent(Latent):
    """Of the whitened rows. The precision is the square of each chain's gain."""

    components: Array  # (chains, groups)


class Matrix(NamedTuple):
    """A part of the precision matrix."""

    multiply: Callable[[Array], Array]
    diagonal: Array  # exact for a prior on patches


def total_of(parts: Sequence[Matrix]) -> Matrix:
    return Matrix(lambda x: sum(p.multiply(x) for p in parts), sum(p.diagonal for p in parts))


class JointBackend(Backend):
    """It holds its arrays as `host` does."""

    def __init__(self, host: Backend) -> None:
        super().__init__(host.system, host.dtype)
        self.host, self.name, self.uses_threads = host, host.name, host.uses_threads
        self.joint = [index for index, term in enumerate(self.terms) if term.is_joint]
        self._scales = {i: Constant(self.terms[i].inverse_scale) for i in self.joint}
        self._locs = {i: Constant(self.terms[i].loc) for i in self.joint}

    def asarray(self, array: np.ndarray, dtype: type[np.floating] | None = None) -> Array:
        return self.host.asarray(array, dtype)

    def group_size(self, chains: int) -> int:
        return self.host.group_size(chains)

    def free_device_bytes(self) -> float | None:
        return self.host.free_device_bytes()

    def for_joint_terms(self) -> Backend:
        return self

    def random(self, stream: Stream) -> Random:
        return self.host.random(stream)

    def draw_latents(
        self, x: Array, gains: np.ndarray, stream: Stream
    ) -> tuple[list[Latent], np.ndarray]:
        random, latents, energy = self.random(stream.part(LATENT_PART)), [], np.zeros(len(x))
        for index, term in enumerate(self.terms):
            if term.is_joint:
                latent, own = self._draw_joint(index, x, gains[:, index], stream, random)
            else:
                cap, outputs = term.precision_cap(self.dtype), term.operator.apply(x)
                *parts, own = term.draw_latents(outputs, gains[:, index], cap, random)
                latent = Latent(*parts)
            latents.append(latent)
            energy += own
        return latents, energy

    def _draw_joint(
        self, index: int, x: Array, gains: np.ndarray, stream: Stream, random: Random
    ) -> tuple[Any, np.ndarray]:
        mixture = tables_of(self.terms[index].factor)
        outputs = self.terms[index].operator.apply(x) - self._locs[index].like(x)
        gain = per_chain(gains, outputs)
        vectors = as_vectors(gain * self._scales[index].like(x) * outputs, mixture.dimension)
        components, energy = self.draw_components(index, x, gains, vectors, stream, random)
        white = multiply_each(mixture.whiteners.like(x), components, vectors)
        residual = from_vectors(mixture.centres.like(x)[components] - white, outputs.shape) / gain
        latent = JointLatent(gain**2, residual)
        latent.components = components.reshape(len(x), -1)
        return latent, energy

    def draw_components(
        self,
        index: int,
        x: Array,
        gains: np.ndarray,
        vectors: Array,
        stream: Stream,
        random: Random,
    ) -> tuple[Array, np.ndarray]:
        """One for each row of `vectors`, the arguments of term `index`, and the energy."""
        mixture = tables_of(self.terms[index].factor)
        components, energy = mixture.draw_components(vectors, 1 - random.uniform(vectors[:, 0]))
        return components, to_numpy(chain_sums(energy.reshape(len(x), -1)))

    def perturb(self, latents: list[Latent], pull: float, noise: float, stream: Stream) -> Array:
        random, total = self.random(stream), 0
        for index, latent in enumerate(latents):
            precision, residual = latent
            rows = pull * precision * residual + noise * precision**0.5 * random.normal(residual)
            if isinstance(latent, JointLatent):
                whiteners = tables_of(self.terms[index].factor).whiteners.like(rows)
                rows = self._scales[index].like(rows) * _turned(whiteners.mT, latent, rows)
            total += self.terms[index].operator.apply_adjoint(rows)
        return total

    def multiply(self, latents: list[Latent], x: Array) -> Array:
        return self._matrix(latents).multiply(x)

    def solve(self, latents: list[Latent], right_side: Array, stopping: Stopping) -> Solution:
        multiply, diagonal = self._matrix(latents)
        return conjugate_gradient(multiply, lambda r: r / diagonal, right_side, stopping)

    def _matrix(self, latents: list[Latent]) -> Matrix:
        def plain(index: int) -> Matrix:
            operator, precision = self.terms[index].operator, latents[index].precision
            diagonal = self.preconditioner_diagonal(index, precision)
            return Matrix(lambda x: operator.apply_gram(x, precision), diagonal)

        others = [plain(index) for index in range(len(latents)) if index not in self.joint]
        return total_of([self.joint_matrix([latents[index] for index in self.joint]), *others])

    def joint_matrix(self, latents: Sequence[Any]) -> Matrix:
        """Of all the joint terms, given their latents."""
        return total_of([self._of_term(*pair) for pair in zip(self.joint, latents, strict=True)])

    def _of_term(self, index: int, latent: JointLatent) -> Matrix:
        if stencil := self._stencils.get(index):
            weights = stencil.weights(latent.components, latent.precision.reshape(-1))
            return Matrix(lambda x: stencil.multiply(x, weights), stencil.diagonal(weights))
        term, xp = self.terms[index], namespace(latent.residual)
        whiteners = tables_of(term.factor).whiteners.like(latent.residual)
        precisions, scales = whiteners.mT @ whiteners, self._scales[index].like(whiteners)

        def multiply(x: Array) -> Array:
            rows = _turned(precisions, latent, scales * term.operator.apply(x))
            return term.operator.apply_adjoint(latent.precision * scales * rows)

        diagonals = xp.sum(whiteners**2, axis=1)[latent.components.reshape(-1)]
        weights = latent.precision * scales**2 * from_vectors(diagonals, latent.residual.shape)
        return Matrix(multiply, term.diagonal(weights))

    @cached_property
    def _stencils(self) -> dict[int, PatchStencil]:
        return {
            i: PatchStencil(self.terms[i]) for i in self.joint if is_patch_prior([self.terms[i]])
        }


def _turned(matrices: Array, latent: JointLatent, rows: Array) -> Array:
    """Each group of `rows` times the matrix of its component."""
    vectors = as_vectors(rows, rows.shape[1])
    return from_vectors(multiply_each(matrices, latent.components.reshape(-1), vectors), rows.shape)
