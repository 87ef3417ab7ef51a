import numpy as np
import pytest
from scipy import stats

from glmimaging import factors


def total_variation(factor, distribution):
    """From the distribution functions, on a grid that the fit does not use."""
    t = np.concatenate([[0], np.geomspace(1e-6, 1e8, 20_000) * distribution.ppf(0.75)])
    gap = distribution.cdf(t) - stats.norm.cdf(t[:, None] / factor.stds) @ factor.weights
    return np.abs(np.diff(gap)).sum()


@pytest.mark.parametrize(
    ("distribution", "bound"),
    [
        (stats.gennorm(0.7, scale=0.05), 1e-3),
        (stats.laplace(scale=1e-6), 1e-3),
        (stats.cauchy(scale=1e4), 3e-3),
        (stats.gennorm(4), 0.15),  # no scale mixture has a flat top
    ],
    ids=["hyper-laplacian", "laplace", "cauchy", "flat-top"],
)
def test_the_reported_error_is_true(distribution, bound):
    factor, error = factors.approximate(lambda t: distribution.logpdf(t) + 1000)
    assert error < bound
    assert error == pytest.approx(total_variation(factor, distribution), rel=0.05)
    assert not factor.means.any()


def test_more_components_do_better():
    errors = [factors.approximate(lambda t: -np.sqrt(abs(t)), n)[1] for n in (1, 4, 16)]
    assert errors[0] > 5 * errors[1] > 25 * errors[2]


@pytest.mark.parametrize(
    ("log_density", "cause"),
    [
        (lambda t: -abs(t - 1), "symmetric"),
        (lambda t: -(t**2) / (1 + t**2), "finite integral"),
        (lambda t: abs(t), "finite integral"),
        (lambda t: 0.0, "one value for each"),
        (lambda t: np.sqrt(1 - t), "NaN"),
    ],
)
def test_what_is_no_symmetric_density_is_refused(log_density, cause):
    with pytest.raises(ValueError, match=cause):
        factors.approximate(log_density)


def test_values_in_place_of_a_function_are_refused():
    with pytest.raises(ValueError, match="log_density must be a function"):
        factors.approximate(np.zeros(3))
