"""The product, the perturbation and the solve against dense matrices, with wild weights."""

import numpy as np
import pytest

import glmimaging as gi
from glmimaging import factors, operators
from glmimaging._base.arrays import to_numpy
from glmimaging.system.backend import Latent
from glmimaging.system.stopping import DEFAULT_TOLERANCE, Stopping
from tests.support import references
from tests.support.backends import groups, on_backend, perturb
from tests.support.monte_carlo import assert_gaussian

LAYOUTS = [
    ((17, 19), None, "free"),
    ((17, 19), None, "circular"),
    ((1, 37), None, "free"),
    ((37, 1), None, "circular"),
    ((2, 2), None, "circular"),
    ((1, 1), None, "free"),
    ((67,), None, "circular"),
    ((3, 5, 7), None, "free"),
    ((4, 3, 9), None, "circular"),
    ((3, 9, 10), (1, 2), "free"),
    ((9, 10, 3), (0, 1), "circular"),
    ((2, 3, 4, 3), None, "free"),
    ((8, 9), None, "circular"),  # its wrapped edge is as long as a diagonal step of the CPU layout
]
each_layout = pytest.mark.parametrize("layout", LAYOUTS, ids=str)


class System:
    """A data term and a term on differences, with precisions that span `decades`."""

    def __init__(self, backend, layout, chains=2, decades=4.0):
        self.shape, axes, boundary = layout
        self.generator = np.random.default_rng(0)
        differences = operators.Differences(self.shape, axes=axes, boundary=boundary)
        terms = [
            gi.Term(operator, factors.Laplace())
            for operator in (operators.Identity(self.shape), differences)
        ]
        self.engine = backend.make(terms)
        self.latents = [
            Latent(10 ** self.generator.uniform(0, top, size), self.generator.normal(size=size))
            for top, size in [
                (1, (chains, *self.shape)),
                (decades, (chains, *differences.out_shape)),
            ]
        ]
        rows = references.difference_matrix(self.shape, boundary, axes)
        self.matrix = np.vstack([np.eye(rows.shape[1]), rows])
        self.weights, self.residuals = (
            np.hstack([array.reshape(chains, -1) for array in arrays])
            for arrays in zip(*self.latents, strict=True)
        )
        self.precisions = (self.matrix.T * self.weights[:, None]) @ self.matrix

    def each_group(self, vectors):
        for group in groups(self.engine, len(vectors)):
            images = self.engine.asarray(vectors[group].reshape(-1, *self.shape).copy())
            yield group, on_backend(self.engine, self.latents, group), images

    def typical_right_sides(self):
        return (
            np.sqrt(self.weights) * self.generator.normal(size=self.weights.shape)
        ) @ self.matrix

    def solver_errors(self, right_sides, tolerance):
        """In the Gaussian's own metric, in which a draw has length 1."""
        errors = []
        for group, latents, images in self.each_group(right_sides):
            solution = self.engine.solve(latents, images, Stopping(tolerance))
            assert solution.converged.all()
            parts = to_numpy(solution.x), self.precisions[group], right_sides[group]
            for x, precision, right_side in zip(*parts, strict=True):
                error = x.ravel() - np.linalg.solve(precision, right_side)
                errors.append(np.sqrt(error @ precision @ error / error.size))
        return np.array(errors)


@each_layout
def test_product(backend, layout):
    system = System(backend, layout)
    vectors = system.generator.normal(size=system.precisions.shape[:2])
    expected = np.einsum("cij,cj->ci", system.precisions, vectors)
    for group, latents, images in system.each_group(vectors):
        product = to_numpy(system.engine.multiply(latents, images)).reshape(len(images), -1)
        np.testing.assert_allclose(product, expected[group], atol=1e-5 * np.abs(expected).max())


@each_layout
def test_pull_of_the_perturbation(backend, layout):
    system = System(backend, layout)
    expected = 1.25 * (system.weights * system.residuals) @ system.matrix
    pulled = perturb(system.engine, system.latents, 1.25, 0.0).reshape(expected.shape)
    np.testing.assert_allclose(pulled, expected, atol=1e-5 * np.abs(expected).max())


@each_layout
def test_noise_of_the_perturbation_has_the_precision_matrix_as_covariance(backend, layout):
    system = System(backend, layout, chains=1, decades=2)
    latents = [Latent(*(array.repeat(256, axis=0) for array in each)) for each in system.latents]
    draws = perturb(system.engine, latents, 0.0, 0.5) / 0.5
    assert_gaussian(draws, 0.0, np.linalg.inv(system.precisions[0]))


@each_layout
def test_solve(backend, layout):
    system = System(backend, layout, decades=3 if backend.is_interpreted else 5)
    assert system.solver_errors(system.typical_right_sides(), 1e-4).max() < 2e-3


def test_the_default_tolerance_bounds_the_error_of_a_hard_solve(backend):
    system = System(backend, LAYOUTS[0])
    errors = system.solver_errors(system.typical_right_sides(), DEFAULT_TOLERANCE)
    # An error of e in this metric takes about e**2 from the variance, and half that from the std.
    assert errors.max() ** 2 / 2 < 0.003


def test_a_zero_right_side_beside_others_gives_zero(backend):
    system = System(backend, LAYOUTS[7], chains=3, decades=1)
    right_sides = system.typical_right_sides() * [[1], [0], [1]]
    errors = system.solver_errors(right_sides, 1e-4)
    assert errors[1] == 0
    assert errors.max() < 2e-3
