import numpy as np
import pytest

from glmimaging.cpu.filters import FilterSolver
from glmimaging.operators import FilterBank

CHAINS = 2
# Each window compiles its own kernels, so there are few windows and many shapes.
CASES = [
    ((3, 3), (3, 3)),
    ((3, 3), (19, 17)),
    ((3, 3), (40, 3)),
    ((3, 3), (11, 48)),
    ((3, 3), (5, 7, 9)),
    ((4, 5), (12, 57)),
    ((4, 5), (2, 9, 6)),
    ((2,), (3, 70)),
]


class System:
    """Zero-mean filters with weights that span four decades, and the dense matrices."""

    def __init__(self, window, shape, boundary="free", data=100.0, filter_sum=0.0, count=5):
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
        self.diagonal = np.float32(data * generator.uniform(0.5, 2, (CHAINS, *shape)))
        rows = np.concatenate([bank._to_dense() for bank in banks])
        weights = np.concatenate(self.weights, axis=1).reshape(CHAINS, 1, -1)
        self.local = rows.T * weights @ rows
        self.whole = self.local + self.diagonal.reshape(CHAINS, -1, 1) * np.eye(rows.shape[1])
        noise = generator.normal(size=(CHAINS, rows.shape[1], 1))
        self.right_side = np.float32(np.linalg.cholesky(self.whole) @ noise).reshape(CHAINS, *shape)

    def solve(self, tolerance):
        """The solution, and its error for each pixel in units of the Gaussian's own spread."""
        solution = self.solver.solve(self.weights, self.diagonal, self.right_side, tolerance)
        exact = np.linalg.solve(self.whole, self.right_side.reshape(CHAINS, -1, 1))
        error = solution.x.reshape(exact.shape) - exact
        return solution, np.sqrt((error.mT @ self.whole @ error).max() / exact.shape[1])


@pytest.mark.parametrize("boundary", ["free", "circular", "reflect"])
@pytest.mark.parametrize(("window", "shape"), CASES)
def test_it_solves_the_dense_system(window, shape, boundary):
    system = System(window, shape, boundary)
    for tolerance in (1e-2, 1e-4):
        solution, error = system.solve(tolerance)
        assert solution.converged.all()
        assert error < 3 * tolerance


@pytest.mark.parametrize("filter_sum", [0.0, 0.3])
@pytest.mark.parametrize("boundary", ["free", "circular", "reflect"])
@pytest.mark.parametrize(("window", "shape"), CASES)
def test_it_multiplies_as_the_dense_matrix_does(window, shape, boundary, filter_sum):
    system = System(window, shape, boundary, filter_sum=filter_sum)
    x = np.random.default_rng(1).normal(size=(CHAINS, *shape)).astype(np.float32)
    found = system.solver.prepare(system.weights, system.diagonal).multiply(x)
    expected = (system.local @ x.reshape(CHAINS, -1, 1)).reshape(x.shape)
    np.testing.assert_allclose(found, expected, atol=3e-6 * np.abs(expected).max())
