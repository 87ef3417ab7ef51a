import numpy as np
import pytest

import glmimaging as gi
from glmimaging.cpu.choice import choose_solver
from glmimaging.cpu.filters import FilterSolver, filter_terms
from glmimaging.cpu.filters.cholesky import SHIFT
from glmimaging.cpu.filters.layout import MIN_FACTOR_REACH
from glmimaging.factors import Normal
from glmimaging.operators import DCT, FilterBank, Identity
from glmimaging.system.stopping import Stopping
from glmimaging.system.system import System

CHAINS = 2
# Each window compiles its own kernels, so there are few windows and many shapes.
CASES = [
    ((3, 3), (3, 3)),
    ((3, 3), (19, 17)),
    ((3, 3), (40, 3)),
    ((3, 3), (11, 48)),
    ((3, 3), (5, 7, 9)),
    ((4, 2), (12, 57)),
    ((4, 2), (2, 9, 6)),
]


class Stated:
    """Zero-mean filters with weights that span four decades, and the dense matrices."""

    def __init__(
        self, window, shape, boundary="valid", data=100.0, filter_sum=0.0, count=5, stiff_share=None
    ):
        generator = np.random.default_rng(0)
        filters = generator.normal(size=(count, np.prod(window)))
        filters -= filters.mean(axis=1, keepdims=True)
        filters = filters / np.linalg.norm(filters, axis=1, keepdims=True) + filter_sum
        parts = np.split(filters.reshape(-1, *window), [1, 3])
        banks = [FilterBank(part, shape, boundary=boundary) for part in parts]
        self.solver = FilterSolver(banks)
        self.weights = [
            np.float32(10 ** generator.uniform(1, 5, (CHAINS, *bank.out_shape))) for bank in banks
        ]
        if stiff_share:
            for weights in self.weights:
                weights[:] = np.where(generator.random(weights.shape) < stiff_share, 1e5, 1.0)
        self.diagonal = np.float32(data * generator.uniform(0.5, 2, (CHAINS, *shape)))
        rows = np.concatenate([bank._to_dense() for bank in banks])
        weights = np.concatenate(self.weights, axis=1).reshape(CHAINS, 1, -1)
        self.local = rows.T * weights @ rows
        self.whole = self.local + self.diagonal.reshape(CHAINS, -1, 1) * np.eye(rows.shape[1])
        noise = generator.normal(size=(CHAINS, rows.shape[1], 1))
        self.right_side = np.float32(np.linalg.cholesky(self.whole) @ noise).reshape(CHAINS, *shape)

    def solve(self, tolerance):
        """The solution, and its error for each pixel in units of the Gaussian's own spread."""
        solution = self.solver.solve(
            self.weights, self.diagonal, self.right_side, Stopping(tolerance)
        )
        exact = np.linalg.solve(self.whole, self.right_side.reshape(CHAINS, -1, 1))
        error = solution.x.reshape(exact.shape) - exact
        return solution, np.sqrt((error.mT @ self.whole @ error).max() / exact.shape[1])


@pytest.mark.parametrize("boundary", ["valid", "circular", "reflect"])
@pytest.mark.parametrize(("window", "shape"), CASES)
def test_it_solves_the_dense_system(window, shape, boundary):
    system = Stated(window, shape, boundary)
    for tolerance in (1e-2, 1e-4):
        solution, error = system.solve(tolerance)
        assert solution.converged.all()
        assert error < 3 * tolerance


@pytest.mark.parametrize("filter_sum", [0.0, 0.3])
@pytest.mark.parametrize("boundary", ["valid", "circular", "reflect"])
@pytest.mark.parametrize(("window", "shape"), CASES)
def test_it_multiplies_as_the_dense_matrix_does(window, shape, boundary, filter_sum):
    system = Stated(window, shape, boundary, filter_sum=filter_sum)
    x = np.random.default_rng(1).normal(size=(CHAINS, *shape)).astype(np.float32)
    found = system.solver.prepare(system.weights, system.diagonal).multiply(x)
    expected = (system.local @ x.reshape(CHAINS, -1, 1)).reshape(x.shape)
    np.testing.assert_allclose(found, expected, atol=3e-6 * np.abs(expected).max())


def test_the_preconditioner_is_symmetric_and_nearly_the_inverse():
    system = Stated((3, 3), (20, 23), "reflect", count=8)
    precondition = system.solver.prepare(system.weights, system.diagonal).precondition
    units = np.eye(20 * 23, dtype=np.float32).reshape(-1, 1, 20, 23).repeat(CHAINS, axis=1)
    inverse = np.array([precondition(unit)[1].flatten() for unit in units], np.float64)
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-5 * inverse.max())
    spectrum = np.linalg.eigvals(inverse @ system.whole[1]).real
    jacobi = np.linalg.eigvals(system.whole[1] / np.diag(system.whole[1])).real
    assert spectrum.max() < 1.2
    assert spectrum.min() > 20 * jacobi.min()


def test_a_factorisation_that_breaks_down_is_repaired():
    system = Stated((3, 3), (16, 30), "reflect", data=10, count=4, stiff_share=0.1)
    rows, columns = divmod(np.arange(16 * 30), 30)
    kept = (abs(rows[:, None] - rows) <= 2) & (abs(columns[:, None] - columns) <= MIN_FACTOR_REACH)
    rest, pivot = system.whole[1] * (1 + SHIFT * np.eye(len(rows))), 0
    while rest[pivot, pivot] > 0:  # runs off the end unless the plain factorisation fails
        rest -= kept * np.outer(rest[pivot], rest[pivot]) / rest[pivot, pivot]
        pivot += 1

    solution, error = system.solve(1e-2)
    assert solution.converged.all()
    assert error < 3e-2


def test_a_zero_right_side_needs_no_iteration():
    system = Stated((3, 3), (19, 17))
    solution = system.solver.solve(
        system.weights, system.diagonal, 0 * system.right_side, Stopping(1e-2)
    )
    assert solution.converged.all()
    assert not solution.iterations.any()
    assert not solution.x.any()


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_weights_that_are_not_finite_are_reported(bad):
    system = Stated((3, 3), (19, 17))
    system.weights[0][-1, 0, 9, 9] = bad
    assert system.solve(1e-2)[0].converged.tolist() == [True, False]


def test_only_banks_of_one_small_window_share_a_solver():
    def term(window, boundary="valid"):
        return gi.Term(FilterBank(np.ones((1, *window)), (9, 9, 9), boundary=boundary), Normal(1))

    terms = [term((2, 2)), term((3, 3)), term((3, 3), "reflect"), term((3, 3))]
    assert filter_terms(System(terms).terms) == [1, 3]
    assert filter_terms(System([term((9, 9)), term((2, 2, 2))]).terms) == []


@pytest.mark.parametrize("data", [Identity, DCT])
def test_sampling_gives_the_dense_gaussian_posterior(data):
    generator, shape, n_samples = np.random.default_rng(2), (9, 11), 2000
    filters = generator.normal(size=(3, 1, 3, 3))
    operators = [data(shape), *(FilterBank(f, shape, boundary="reflect") for f in filters)]
    stds = [generator.uniform(0.05, 0.3, shape), 0.1, 0.3, 1.0]
    y = generator.normal(size=shape)
    terms = [gi.Term(operators[0], Normal(stds[0], loc=y))]
    terms += [gi.Term(K, Normal(std)) for K, std in zip(operators[1:], stds[1:], strict=True)]
    assert isinstance(choose_solver(System(terms)).local, FilterSolver)

    rows = [K._to_dense() / np.reshape(s, (-1, 1)) for K, s in zip(operators, stds, strict=True)]
    covariance = np.linalg.inv(sum(part.T @ part for part in rows))
    mean, std = covariance @ rows[0].T @ (y / stds[0]).ravel(), np.diag(covariance) ** 0.5
    draws = gi.sample(gi.ProductOfExperts(terms), n_samples, method="gibbs", backend="cpu", seed=0)
    assert np.abs((draws.mean.ravel() - mean) / std).max() < 4.5 / n_samples**0.5
    assert np.abs(draws.std.ravel() / std - 1).max() < 4.5 / (2 * n_samples) ** 0.5
